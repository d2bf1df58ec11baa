#include "tape/tape_hessian.hpp"

#include <map>
#include <numeric>

#include "linalg/cholesky.hpp"
#include "linalg/runtime.hpp"

namespace largestep {
namespace {

// The search for structure takes about as long as this many products, so fewer variables skip it.
constexpr Index kProductsPerSearch = 8;
// It gives up after handling this many members of sets for each slot. The Hessian then has more
// entries than a sparse factorisation would gain on.
constexpr double kSearchPerSlot = 30;
// To assemble, order and factorise a sparse Hessian: for each entry, and in all.
constexpr double kSparseEntryNanoseconds = 150, kSparseNanoseconds = 5e3;

// Reading the data row by row takes so many times as long as a pass. Each term also has its set-up.
constexpr double kByRowsSlowdown = 10, kTermNanoseconds = 2e3;

// The products of a matrix with entries of x itself, unless the Gram matrix is sparse.
std::vector<const DataProduct*> predictors_of(const Tape& tape) {
  std::vector<const DataProduct*> found;
  for (const auto& node : tape.nodes()) {
    const auto* product = dynamic_cast<const DataProduct*>(node.get());
    if (!product || !product->feeds_curvature() || product->data().has_sparse_gram()) continue;
    const auto [least, most] =
        std::minmax_element(product->factor().begin(), product->factor().end());
    if (*least >= kFirstVariable && *most < kFirstVariable + tape.dim()) found.push_back(product);
  }
  return found;
}

// Σ weight·xᵢxᵢᵀ. The kernel takes positive weights.
Matrix signed_gram(const Design& data, const WeightedRows& all) {
  WeightedRows by_sign[2];
  for (Index k = 0; k < all.size(); ++k) {
    const double weight = all.weights[k];
    if (!std::isfinite(weight)) return Matrix::Constant(data.columns(), data.columns(), kNaN);
    if (weight == 0) continue;
    by_sign[weight < 0].rows.push_back(all.rows[k]);
    by_sign[weight < 0].weights.push_back(std::abs(weight));
  }
  Matrix lower = Matrix::Zero(data.columns(), data.columns());
  if (by_sign[0].size() > 0) lower += data.gram(by_sign[0]);
  if (by_sign[1].size() > 0) lower -= data.gram(by_sign[1]);
  return lower.selfadjointView<Eigen::Lower>();
}

// Σ weight·xᵢ
Vector weighted_sum(const Design& data, const WeightedRows& some) {
  if (kByRowsSlowdown * static_cast<double>(some.size()) >= static_cast<double>(data.rows())) {
    Vector weights = Vector::Zero(data.rows());
    for (Index k = 0; k < some.size(); ++k) weights[some.rows[k]] = some.weights[k];
    return sum_of_rows(data, weights);
  }
  Vector sum = Vector::Zero(data.columns());
  for (Index k = 0; k < some.size(); ++k) add_row(data, some.rows[k], some.weights[k], sum.data());
  return sum;
}

}  // namespace

TapeHessian::Place TapeHessian::Plan::place(Index variable) const {
  const Index product =
      std::upper_bound(firsts.begin(), firsts.end(), variable) - firsts.begin() - 1;
  if (product < 0) return {product, variable, 0};
  const Index rows = products[product]->data().rows(), entry = variable - firsts[product];
  return entry < rows ? Place{product, entry, 0} : Place{product, entry % rows, entry / rows};
}

std::optional<TapeHessian::Plan> TapeHessian::make_plan(
    const Tape& tape, std::vector<const DataProduct*> products) try {
  Plan plan{std::move(products), {}, Slots(tape.dim()), {}};
  std::iota(plan.variables.begin(), plan.variables.end(), kFirstVariable);
  double product_nanoseconds = tape.work().product;
  for (const DataProduct* product : plan.products) {
    plan.firsts.push_back(static_cast<Index>(plan.variables.size()));
    plan.variables.resize(plan.variables.size() + product->results().size);
    std::iota(plan.variables.begin() + plan.firsts.back(), plan.variables.end(),
              product->results().first);
    product_nanoseconds -= product->work().product;
  }
  Sparsity sparsity(tape.size(), plan.variables, kSearchPerSlot * static_cast<double>(tape.size()));
  auto held = plan.products.begin();
  for (const auto& node : tape.nodes()) {
    checkpoint();
    if (held != plan.products.end() && *held == node.get()) {
      ++held;
    } else {
      node->pass_dependence(sparsity);
    }
  }
  plan.groups = group_columns(sparsity.pattern());
  plan.nanoseconds = static_cast<double>(plan.groups.size()) * product_nanoseconds;

  std::map<Term, double> rows;
  for (const ColumnGroup& group : plan.groups) {
    for (const auto [row, column] : group.entries) {
      if (std::max(row, column) < tape.dim()) continue;
      const Place a = plan.place(std::max(row, column)), b = plan.place(std::min(row, column));
      if (b.product >= 0 && (a.product != b.product || a.row != b.row)) return {};
      rows[term_of(a, b)] += 1;
    }
  }
  for (const auto& [term, count] : rows) {
    const Design& data = plan.products[std::get<0>(term)]->data();
    const double share = std::min(1.0, kByRowsSlowdown * count / static_cast<double>(data.rows()));
    plan.nanoseconds +=
        kTermNanoseconds + (std::get<3>(term) ? data.costs().gram : share * data.costs().pass);
  }
  return plan;
} catch (const Sparsity::TooDense&) {
  return {};
}

TapeHessian::TapeHessian(const Tape& tape) {
  const Index dim = tape.dim();
  double forming = static_cast<double>(dim) * tape.work().product;
  double factorising = dim <= kLargestDense ? cholesky_nanoseconds(dim) : kInfinity;
  if (dim > kProductsPerSearch) {
    auto predictors =
        dim <= kLargestDense ? predictors_of(tape) : std::vector<const DataProduct*>();
    if (!predictors.empty()) plan_ = make_plan(tape, std::move(predictors));
    if (!plan_) plan_ = make_plan(tape, {});
  }
  if (plan_ && plan_->nanoseconds > forming) plan_.reset();
  if (plan_) forming = plan_->nanoseconds;
  if (plan_ && plan_->products.empty()) {
    auto entries = static_cast<double>(dim);
    for (const ColumnGroup& group : plan_->groups)
      entries += static_cast<double>(group.entries.size());
    const double sparse = kSparseNanoseconds + kSparseEntryNanoseconds * entries;
    is_sparse_ = sparse < factorising;
    factorising = std::min(factorising, sparse);
  }
  nanoseconds_ = tape.work().curvature + forming + factorising;
}

template <class Reader>
void TapeHessian::read_entries(Tape& tape, Reader read) const {
  const std::vector<const ArrayNode*> held(plan_->products.begin(), plan_->products.end());
  Slots moved;
  for (const ColumnGroup& group : plan_->groups) {
    checkpoint();
    moved.clear();
    for (const auto column : group.columns) moved.push_back(plan_->variables[column]);
    const LargeVector<double>& product = tape.product(moved, held);
    for (const auto [row, column] : group.entries) {
      read(std::max(row, column), std::min(row, column), product[plan_->variables[row]]);
    }
  }
}

Matrix TapeHessian::dense(Tape& tape) const {
  const Index dim = tape.dim();
  // The result is this plus its transpose.
  Matrix half = Matrix::Zero(dim, dim);
  if (!plan_) {
    for (Index j = 0; j < dim; ++j) {
      if (j % kProductsPerSearch == kProductsPerSearch - 1) checkpoint();
      const auto& product = tape.product({static_cast<Slot>(kFirstVariable + j)}, {});
      half.col(j) = Vector::Map(product.data() + kFirstVariable, dim) / 2;
    }
    return half + half.transpose();
  }

  std::map<Term, WeightedRows> terms;
  auto last = terms.end();
  read_entries(tape, [&](Index row, Index column, double value) {
    if (row == column) value /= 2;
    if (row < dim) return void(half(row, column) += value);
    const Place a = plan_->place(row);
    const Term term = term_of(a, plan_->place(column));
    if (last == terms.end() || last->first != term) last = terms.try_emplace(term).first;
    last->second.rows.push_back(a.row);
    last->second.weights.push_back(value);
  });
  for (const auto& [term, rows] : terms) {
    checkpoint();
    const auto [which, column, other, is_gram] = term;
    const DataProduct& product = *plan_->products[which];
    const Slot* const factor = product.factor().data();
    const Index width = product.data().columns();
    const Matrix block =
        is_gram ? signed_gram(product.data(), rows) : Matrix(weighted_sum(product.data(), rows));
    for (Index j = 0; j < block.cols(); ++j) {
      const Index variable = is_gram ? factor[other * width + j] - kFirstVariable : other;
      for (Index i = 0; i < width; ++i) {
        half(factor[column * width + i] - kFirstVariable, variable) += block(i, j);
      }
    }
  }
  return half + half.transpose();
}

void TapeHessian::add_to(Tape& tape, SymmetricMatrix& sum) const {
  if (!plan_ || !plan_->products.empty()) return sum.add_dense(dense(tape));
  read_entries(tape, [&](Index i, Index j, double value) { sum.add(i, j, value); });
}

std::unique_ptr<Hessian> TapeHessian::form(Tape& tape) const {
  if (!is_sparse_) return dense_hessian(dense(tape));
  Triplets entries;
  read_entries(tape, [&](Index i, Index j, double value) { entries.emplace_back(i, j, value); });
  SparseMatrix lower(tape.dim(), tape.dim());
  lower.setFromTriplets(entries.begin(), entries.end());
  return sparse_hessian(std::move(lower));
}

}  // namespace largestep
