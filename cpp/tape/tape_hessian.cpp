#include "tape/tape_hessian.hpp"

#include <map>
#include <numeric>
#include <set>
#include <tuple>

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

// Xᵀ·diag(weights)·X. The kernel takes positive weights.
Matrix signed_gram(const Design& data, const Vector& weights) {
  if (!all_finite(weights)) return Matrix::Constant(data.columns(), data.columns(), kNaN);
  Matrix lower = Matrix::Zero(data.columns(), data.columns());
  if (weights.maxCoeff() > 0) lower += data.gram(rows_with_weight(weights.cwiseMax(0)));
  if (weights.minCoeff() < 0) lower -= data.gram(rows_with_weight((-weights).cwiseMax(0)));
  return lower.selfadjointView<Eigen::Lower>();
}

}  // namespace

TapeHessian::Place TapeHessian::Plan::place(Index variable, Index dim) const {
  if (variable < dim) return {-1, variable, 0};
  int product = 0;
  for (variable -= dim; variable >= products[product]->results().size; ++product) {
    variable -= products[product]->results().size;
  }
  const Index rows = products[product]->data().rows();
  return variable < rows ? Place{product, variable, 0}
                         : Place{product, variable % rows, variable / rows};
}

std::optional<TapeHessian::Plan> TapeHessian::make_plan(
    const Tape& tape, std::vector<const DataProduct*> products) try {
  Plan plan{std::move(products), Slots(tape.dim()), {}};
  std::iota(plan.variables.begin(), plan.variables.end(), kFirstVariable);
  double product_nanoseconds = tape.work().product;
  for (const DataProduct* product : plan.products) {
    const Range& range = product->results();
    for (Index i = 0; i < range.size; ++i)
      plan.variables.push_back(static_cast<Slot>(range.first + i));
    product_nanoseconds -= product->work().product;
  }
  Sparsity sparsity(tape.size(), plan.variables, kSearchPerSlot * static_cast<double>(tape.size()));
  for (const auto& node : tape.nodes()) {
    checkpoint();
    if (std::count(plan.products.begin(), plan.products.end(), node.get()) == 0) {
      node->pass_dependence(sparsity);
    }
  }
  plan.groups = group_columns(sparsity.pattern());
  plan.nanoseconds = static_cast<double>(plan.groups.size()) * product_nanoseconds;

  std::set<std::tuple<int, Index, Index, bool>> passes;
  for (const ColumnGroup& group : plan.groups) {
    for (const auto [row, column] : group.entries) {
      if (std::max(row, column) < tape.dim()) continue;
      const Place a = plan.place(std::max(row, column), tape.dim());
      const Place b = plan.place(std::min(row, column), tape.dim());
      const bool is_gram = b.product >= 0;
      if (is_gram && (a.product != b.product || a.row != b.row)) return {};
      if (passes.insert({a.product, a.column, is_gram ? b.column : b.row, is_gram}).second) {
        const DesignCosts costs = plan.products[a.product]->data().costs();
        plan.nanoseconds += is_gram ? costs.gram : costs.pass;
      }
    }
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
    const std::vector<double>& product = tape.product(moved, held);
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

  // For a product, a column of it, and either another column or an entry of x: a weight for each
  // row.
  using Key = std::tuple<int, Index, Index, bool>;
  std::map<Key, Vector> weights;
  auto last = weights.end();
  read_entries(tape, [&](Index row, Index column, double value) {
    if (row == column) value /= 2;
    if (row < dim) return void(half(row, column) += value);
    const Place a = plan_->place(row, dim), b = plan_->place(column, dim);
    const Key key{a.product, a.column, b.product >= 0 ? b.column : b.row, b.product >= 0};
    if (last == weights.end() || last->first != key) last = weights.try_emplace(key).first;
    if (last->second.size() == 0) last->second.setZero(plan_->products[a.product]->data().rows());
    last->second[a.row] = value;
  });
  for (const auto& [key, weight] : weights) {
    const auto [which, column, other, is_gram] = key;
    const Design& data = plan_->products[which]->data();
    const Slot* const factor = plan_->products[which]->factor().data();
    const Index width = data.columns();
    const Matrix block = is_gram ? signed_gram(data, weight) : Matrix(data.transpose_times(weight));
    for (Index j = 0; j < block.cols(); ++j) {
      const Index variable = is_gram ? factor[other * width + j] - kFirstVariable : other;
      for (Index i = 0; i < width; ++i) {
        half(factor[column * width + i] - kFirstVariable, variable) += block(i, j);
      }
    }
  }
  return half + half.transpose();
}

std::unique_ptr<Hessian> TapeHessian::form(Tape& tape) const {
  if (!is_sparse_) return dense_hessian(dense(tape));
  std::vector<Eigen::Triplet<double, Index>> entries;
  read_entries(tape, [&](Index i, Index j, double value) { entries.emplace_back(i, j, value); });
  SparseMatrix lower(tape.dim(), tape.dim());
  lower.setFromTriplets(entries.begin(), entries.end());
  return sparse_hessian(std::move(lower));
}

}  // namespace largestep
