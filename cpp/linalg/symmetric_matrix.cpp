#include "linalg/symmetric_matrix.hpp"

namespace largestep {

Matrix& SymmetricMatrix::dense_part() {
  if (dense_.size() == 0) dense_.setZero(size_, size_);
  return dense_;
}

void SymmetricMatrix::add(Index row, Index column, double value) {
  if (size_ <= kSmallProblem || dense_.size() > 0) {
    dense_part()(row, column) += value;
  } else {
    pending_.emplace_back(row, column, value);
  }
}

void SymmetricMatrix::compress() {
  if (pending_.empty()) return;
  SparseMatrix more(size_, size_);
  more.setFromTriplets(pending_.begin(), pending_.end());
  sparse_ = sparse_.size() > 0 ? SparseMatrix(sparse_ + more) : more;
  pending_ = {};
}

void SymmetricMatrix::add_dense(const Matrix& lower, double weight) {
  dense_part().triangularView<Eigen::Lower>() += weight * lower;
}

void SymmetricMatrix::add_sparse(const SparseMatrix& lower, double weight) {
  for (Index j = 0; j < lower.outerSize(); ++j) {
    for (SparseMatrix::InnerIterator entry(lower, j); entry; ++entry) {
      if (entry.row() >= j) add(entry.row(), j, weight * entry.value());
    }
  }
}

bool SymmetricMatrix::add_stored(Hessian& other, double weight) {
  if (const SparseMatrix* lower = other.sparse_entries()) return add_sparse(*lower, weight), true;
  if (const Matrix* entries = other.entries()) return add_dense(*entries, weight), true;
  return false;
}

void SymmetricMatrix::add_outer_product(const Vector& factor, double sign) {
  const Index rank = signs_.size();
  factors_.conservativeResize(size_, rank + 1);
  signs_.conservativeResize(rank + 1);
  factors_.col(rank) = factor;
  signs_[rank] = sign;
}

void SymmetricMatrix::add(const SymmetricMatrix& other) {
  if (other.dense_.size() > 0) add_dense(other.dense_);
  add_sparse(other.sparse_);
  for (const auto& entry : other.pending_) add(entry.row(), entry.col(), entry.value());
  for (Index k = 0; k < other.signs_.size(); ++k) {
    add_outer_product(other.factors_.col(k), other.signs_[k]);
  }
}

void SymmetricMatrix::scale(const Vector& scale) {
  for (Index j = 0; j < dense_.cols(); ++j) dense_.col(j).array() *= scale[j] * scale.array();
  for (Index j = 0; j < sparse_.outerSize(); ++j) {
    for (SparseMatrix::InnerIterator entry(sparse_, j); entry; ++entry) {
      entry.valueRef() *= scale[j] * scale[entry.row()];
    }
  }
  for (Index k = 0; k < signs_.size(); ++k) factors_.col(k).array() *= scale.array();
}

bool SymmetricMatrix::finite() const { return all_finite(times(Vector::Ones(size_))); }

Vector SymmetricMatrix::times(const Vector& v) const {
  Vector product = Vector::Zero(size_);
  if (dense_.size() > 0) product.noalias() += dense_.selfadjointView<Eigen::Lower>() * v;
  if (sparse_.size() > 0) product.noalias() += sparse_.selfadjointView<Eigen::Lower>() * v;
  for (Index k = 0; k < signs_.size(); ++k) {
    product += signs_[k] * factors_.col(k).dot(v) * factors_.col(k);
  }
  return product;
}

Vector SymmetricMatrix::diagonal() const {
  Vector sum = Vector::Zero(size_);
  if (dense_.size() > 0) sum += dense_.diagonal();
  if (sparse_.size() > 0) sum += sparse_.diagonal();
  for (Index k = 0; k < signs_.size(); ++k) sum += signs_[k] * factors_.col(k).cwiseAbs2();
  return sum;
}

Matrix SymmetricMatrix::to_dense() const {
  Matrix sum = dense_.size() > 0 ? dense_ : Matrix::Zero(size_, size_);
  if (sparse_.size() > 0) sum += sparse_;
  for (Index k = 0; k < signs_.size(); ++k) {
    sum.selfadjointView<Eigen::Lower>().rankUpdate(factors_.col(k), signs_[k]);
  }
  return sum;
}

}  // namespace largestep
