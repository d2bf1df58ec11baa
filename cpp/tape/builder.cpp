#include "tape/builder.hpp"

#include <numeric>

#include "tape/linear_nodes.hpp"
#include "tape/rule_table.hpp"

namespace largestep {
namespace {

// Up to this many operations are cheaper one by one than as a node with its calls and copies.
constexpr Index kMostUnrolled = 6, kMostUnrolledProducts = 32;
// Repeated multiplication keeps a whole power within a few roundings up to this exponent.
constexpr double kLargestMultipliedPower = 16;
// The tapes of most small problems fit in so many numbers without being moved.
constexpr Index kFirstCapacity = 4096;
// Room that is never written takes no memory, so a generous factor saves copies at no cost.
constexpr Index kGrowth = 4;

const Rule& add_rule = rule_named("add");
const Rule& multiply_rule = rule_named("multiply");
const Rule& divide_rule = rule_named("divide");
const Rule& square_rule = rule_named("square");
const Rule& sqrt_rule = rule_named("sqrt");
const Rule& power_rule = rule_named("power");

// A number that is compared with itself is tested for NaN, and has no sides.
bool may_tie(const Rule& rule, bool same, bool moves) {
  return (rule.shape & kHasTies) && moves && !same;
}

}  // namespace

TapeBuilder::TapeBuilder(const Vector& x) : dim_(x.size()) {
  space_.value[0].reserve(kFirstCapacity);
  allocate(kFirstVariable, Kind::constant);
  allocate(dim_, Kind::active);
  std::copy_n(x.data(), dim_, space_.value[0].begin() + kFirstVariable);
}

void TapeBuilder::require_room(Index count) const {
  if (count > kLargestTape - size() - kScalarWeight * scalar_operations_) throw TapeTooLarge();
}

Range TapeBuilder::allocate(Index count, Kind kind) {
  require_room(count);
  const Range range{static_cast<Slot>(size()), count, kind == Kind::active};
  LargeVector<double>& values = space_.value[0];
  if (static_cast<Index>(values.capacity()) < size() + count) {
    values.reserve(std::min(kGrowth * (size() + count), kLargestTape));
  }
  values.resize(size() + count);
  kinds_.resize(size() + count, kind);
  return range;
}

TapeBuilder::Kind TapeBuilder::kind_of(List slots) const {
  Kind kind = Kind::constant;
  for (Index i = 0; i < slots.size && kind != Kind::active; ++i) {
    kind = std::max(kind, kinds_[slots[i]]);
  }
  return kind;
}

void TapeBuilder::push(std::unique_ptr<Node> node) {
  run_ = nullptr, chain_ = nullptr;
  nodes_.push_back(std::move(node));
}

template <class Make>
Range TapeBuilder::add_node(Index count, Kind kind, Slot* out, Make make) {
  const Range results = allocate(count, kind);
  std::unique_ptr<Node> node = make(results);
  node->forward(space_, 0);
  if (kind != Kind::constant) push(std::move(node));
  if (out) std::iota(out, out + count, results.first);
  return results;
}

Range TapeBuilder::as_range(List slots) {
  const Kind kind = kind_of(slots);
  if (is_range(slots.data, slots.size)) return {slots[0], slots.size, kind == Kind::active};
  return add_node(slots.size, kind, nullptr,
                  [&](Range results) { return std::make_unique<SumNode>(slots.data, 1, results); });
}

Slot TapeBuilder::constants(const double* values, Index count) {
  const Slot first = allocate(count, Kind::constant).first;
  std::copy_n(values, count, space_.value[0].begin() + first);
  return first;
}

Slot TapeBuilder::apply(const Rule& rule, Slot a, Slot b) {
  if (Slot out{}; is_constant(b) && simplify(rule, {&a, 1}, value(b), 1, &out)) return out;
  Kind kind = std::max(kinds_[a], kinds_[b]);
  if (rule.shape & kStepwise) kind = std::min(kind, Kind::stepwise);
  const Slot result = allocate(1, kind).first;
  space_.value[0][result] = rule.value(value(a), value(b));
  if (kind == Kind::constant) return result;
  if (!run_) {
    push(std::make_unique<ScalarRun>());
    run_ = static_cast<ScalarRun*>(nodes_.back().get());
  }
  const auto is_active = [&](Slot slot) { return kind == Kind::active && kinds_[slot] == kind; };
  run_->append({&rule,
                {a, b},
                result,
                rule.kind,
                {is_active(a), is_active(b)},
                may_tie(rule, a == b, std::max(kinds_[a], kinds_[b]) == Kind::active)});
  ++scalar_operations_;
  return result;
}

bool TapeBuilder::simplify(const Rule& rule, List a, double b, Index count, Slot* out) {
  const bool is_power = &rule == &power_rule;
  const bool scales = is_power || rule.kind == Rule::multiply || &rule == &divide_rule;
  if (scales ? b == 1 : b == 0 && rule.kind <= Rule::subtract) {
    for (Index i = 0; i < count; ++i) out[i] = a[i];
    return true;
  }
  const bool whole = b == std::floor(b) && b != 0 && std::abs(b) <= kLargestMultipliedPower;
  if (!is_power || !(whole || b == 0.5)) return false;
  const List none{&kZeroSlot, 1}, done{out, count};
  if (b == 0.5) {
    apply(sqrt_rule, a, none, count, out);
  } else if (b < 0) {
    const double one = 1;
    const Slot numerator = constants(&one, 1);
    simplify(rule, a, -b, count, out);
    apply(divide_rule, {&numerator, 1}, done, count, out);
  } else {
    simplify(rule, a, std::floor(b / 2), count, out);
    apply(square_rule, done, none, count, out);
    if (std::fmod(b, 2) == 1) apply(multiply_rule, done, a, count, out);
  }
  return true;
}

// `out` may be one of the operands' lists.
void TapeBuilder::apply(const Rule& rule, List a, List b, Index count, Slot* out) {
  if (count <= kMostUnrolled) {
    for (Index i = 0; i < count; ++i) out[i] = apply(rule, a[i], b[i]);
    return;
  }
  if (b.size == 1 && is_constant(b[0]) && simplify(rule, a, value(b[0]), count, out)) return;
  Kind kind = std::max(kind_of(a), kind_of(b));
  if (rule.shape & kStepwise) kind = std::min(kind, Kind::stepwise);
  const bool same = std::equal(a.data, a.data + a.size, b.data, b.data + b.size);
  const Range first = as_range(a), second = same ? first : as_range(b),
              results = allocate(count, kind);
  Chain::Step step{
      &rule, {first, second}, results, may_tie(rule, same, first.active || second.active)};
  if (kind == Kind::constant) {
    Chain(count).append(space_, std::move(step));
  } else {
    if (!chain_ || !chain_->can_take(step)) {
      push(std::make_unique<Chain>(count));
      chain_ = static_cast<Chain*>(nodes_.back().get());
    }
    chain_->append(space_, std::move(step));
  }
  std::iota(out, out + count, results.first);
}

void TapeBuilder::accumulate(const Rule& rule, List a, Index length, Slot* out) {
  require_room(kScalarWeight * a.size);
  for (Index i = 0; i < a.size; ++i) out[i] = i % length ? apply(rule, out[i - 1], a[i]) : a[i];
}

void TapeBuilder::sums(List a, Index terms, Slot* out) {
  if (terms > 1 && a.size > kMostUnrolled) {
    add_node(a.size / terms, kind_of(a), out,
             [&](Range results) { return std::make_unique<SumNode>(a.data, terms, results); });
    return;
  }
  for (Index i = 0; i < a.size; ++i) {
    out[i / terms] = i % terms ? apply(add_rule, out[i / terms], a[i]) : a[i];
  }
}

void TapeBuilder::data_product(std::shared_ptr<const Design> data, List factor, Slot* out) {
  add_node(factor.size / data->columns() * data->rows(), kind_of(factor), out, [&](Range results) {
    return std::make_unique<DataProduct>(data, Slots(factor.data, factor.data + factor.size),
                                         results);
  });
}

void TapeBuilder::product(List a, Index a_rows, List b, Slot* out) {
  const Index inner = a.size / a_rows, count = a_rows * (b.size / inner);
  if (count * inner > kMostUnrolledProducts) {
    const MatrixRange left = as_matrix(a, a_rows), right = as_matrix(b, inner);
    add_node(count, std::max(kind_of(a), kind_of(b)), out,
             [&](Range results) { return product_node(left, right, results); });
    return;
  }
  for (Index i = 0; i < count; ++i) {
    for (Index k = 0; k < inner; ++k) {
      const Slot term = apply(multiply_rule, a[i % a_rows + k * a_rows], b[k + i / a_rows * inner]);
      out[i] = k ? apply(add_rule, out[i], term) : term;
    }
  }
}

void TapeBuilder::solve(List a, Index rows, Triangle part, List b, Slot* out) {
  const MatrixRange matrix = as_matrix(a, rows), sides = as_matrix(b, rows);
  add_node(b.size, std::max(kind_of(a), kind_of(b)), out,
           [&](Range results) { return solve_node(matrix, part, sides, results); });
}

void TapeBuilder::cholesky(List a, Index rows, Slot* out) {
  const MatrixRange matrix = as_matrix(a, rows);
  add_node(a.size, kind_of(a), out, [&](Range results) { return cholesky_node(matrix, results); });
}

void TapeBuilder::log_determinant(List a, Index rows, Slot* out) {
  const MatrixRange matrix = as_matrix(a, rows);
  add_node(2, kind_of(a), out,
           [&](Range results) { return log_determinant_node(matrix, results); });
  kinds_[out[1]] = std::min(kinds_[out[1]], Kind::stepwise);
}

void TapeBuilder::look_up(List points, List knots, List table, Slot* out) {
  const Range at = as_range(points), edges = as_range(knots), entries = as_range(table);
  const Kind position = std::min(std::max(kind_of(points), kind_of(knots)), Kind::stepwise);
  add_node(points.size, std::max(position, kind_of(table)), out,
           [&](Range results) { return lookup_node(at, edges, entries, results); });
}

void TapeBuilder::guard(Slot slot, bool is_branch) {
  if (!is_constant(slot)) guards_.push_back({slot, value(slot) != 0, is_branch});
}

std::shared_ptr<Tape> TapeBuilder::finish(List outputs, bool keeps_values) {
  run_ = nullptr, chain_ = nullptr;
  Workspace space = keeps_values ? space_ : std::move(space_);
  if (!keeps_values) kinds_.clear();
  return std::make_shared<Tape>(dim_, std::move(space), std::move(nodes_),
                                Slots(outputs.data, outputs.data + outputs.size),
                                std::move(guards_));
}

}  // namespace largestep
