#include "tape/tape.hpp"

#include <cstring>

#include "linalg/runtime.hpp"
#include "tape/row_sum.hpp"

namespace largestep {
namespace {

// Reading the clock then costs a sweep less than a thousandth of its time.
constexpr double kNanosecondsPerCheckpoint = 1e5;

}  // namespace

Tape::Tape(Index dim, Workspace space, Nodes nodes, Slots outputs, std::vector<Guard> guards)
    : dim_(dim),
      space_(std::move(space)),
      outputs_(std::move(outputs)),
      guards_(std::move(guards)),
      uses_(space_.value[0].size(), 0),
      weights_(Vector::Ones(static_cast<Index>(outputs_.size()))) {
  for (const Slot slot : outputs_) uses_[slot] = kValueIsUsed | kSlopeIsUsed;
  for (const Guard& guard : guards_) uses_[guard.slot] |= kValueIsUsed;
  for (std::size_t i = nodes.size(); i-- > 0;) {
    if (auto sum = i < 2 ? nullptr : RowSum::of(*nodes[i - 2], *nodes[i - 1], *nodes[i], uses_)) {
      in_row_sums_.insert(in_row_sums_.begin(), {nodes[i - 2].get(), nodes[i - 1].get()});
      inner_ranges_.insert(inner_ranges_.begin(), sum->inner());
      nodes[i] = std::move(sum);
    }
    if (nodes[i]->pass_uses(uses_)) nodes_.push_back(std::move(nodes[i]));
  }
  std::reverse(nodes_.begin(), nodes_.end());
  double last_checkpoint = 0;
  for (const auto& node : nodes_) {
    work_ += node->work();
    ends_period_.push_back(work_.gradient > last_checkpoint + kNanosecondsPerCheckpoint);
    if (ends_period_.back()) last_checkpoint = work_.gradient;
  }
}

template <class Task>
void Tape::sweep(bool backward, const Skipped& skipped, Task task) {
  const auto place = [&](std::size_t count, std::size_t of) {
    return backward ? of - 1 - count : count;
  };
  for (std::size_t count = 0, passed = 0; count < nodes_.size(); ++count) {
    const std::size_t i = place(count, nodes_.size());
    if (ends_period_[i]) checkpoint();
    if (passed < skipped.size() && skipped[place(passed, skipped.size())] == nodes_[i].get()) {
      ++passed;
    } else {
      task(*nodes_[i]);
    }
  }
}

Eigen::Map<Vector> Tape::variables(LargeVector<double>& coefficient) const {
  coefficient.resize(size());
  return {coefficient.data() + kFirstVariable, dim_};
}

void Tape::forward(int degree, const Skipped& skipped) {
  sweep(false, skipped, [&](Node& node) { node.forward(space_, degree); });
}

void Tape::reverse(int degree, const Skipped& skipped) {
  space_.adjoint[degree].assign(size(), 0);
  sweep(true, skipped, [&](Node& node) { node.reverse(space_, degree); });
}

Vector Tape::outputs() const {
  return Vector::NullaryExpr(weights_.size(),
                             [&](Index i) { return space_.value[0][outputs_[i]]; });
}

void Tape::set_weights(Vector weights) {
  weights_ = std::move(weights);
  known_ = std::min(known_, Known::values);
}

bool Tape::visit(const Vector& x, bool gradient_follows) {
  auto last = variables(space_.value[0]);
  if (known_ != Known::nothing && std::memcmp(last.data(), x.data(), dim_ * sizeof(double)) == 0) {
    return guards_hold_;
  }
  known_ = Known::nothing;  // An interrupt leaves the values half written.
  last = x;
  space_.gradient_follows = gradient_follows;
  forward(0, in_row_sums_);
  known_ = Known::values;
  return guards_hold_ = std::all_of(guards_.begin(), guards_.end(), [&](const Guard& guard) {
           return (space_.value[0][guard.slot] != 0) == guard.expected;
         });
}

void Tape::find_gradient() {
  if (known_ >= Known::gradient) return;
  space_.cusps = {};
  LargeVector<double>& adjoint = space_.adjoint[0];
  adjoint.resize(size());
  auto next = adjoint.begin();
  for (const Range& inner : inner_ranges_) {
    std::fill(next, adjoint.begin() + inner.first, 0.0);
    next = adjoint.begin() + inner.first + inner.size;
  }
  std::fill(next, adjoint.end(), 0.0);
  for (Index i = 0; i < weights_.size(); ++i) adjoint[outputs_[i]] += weights_[i];
  sweep(true, in_row_sums_, [&](Node& node) { node.reverse(space_, 0); });
  cusps_[0] = space_.cusps;
  known_ = Known::gradient;
}

void Tape::find_curvatures() {
  if (known_ >= Known::curvatures) return;
  find_gradient();
  space_.cusps = cusps_[0];
  sweep(false, {}, [&](Node& node) { node.find_curvatures(space_); });
  cusps_[1] = space_.cusps;
  known_ = Known::curvatures;
}

Vector Tape::gradient() {
  find_gradient();
  return variables(space_.adjoint[0]);
}

double Tape::rounding() {
  find_curvatures();  // That completes the adjoints within a RowSum.
  double sum = 0;
  for (Index i = 0; i < size(); ++i) {
    const double effect = std::abs(space_.adjoint[0][i] * space_.value[0][i]);
    sum += effect < kInfinity ? effect : 0;
  }
  return kEpsilon * sum;
}

Cusps Tape::cusps(int order) {
  order == 1 ? find_gradient() : find_curvatures();
  return cusps_[order - 1];
}

Vector Tape::derivative(int order, const Vector& h) {
  find_curvatures();
  for (int degree = 1; degree < order; ++degree) {
    auto line = variables(space_.value[degree]);
    if (degree == 1) line = h;
    forward(degree);
  }
  for (int degree = 1; degree < order; ++degree) reverse(degree);
  return factorial(order - 1) * variables(space_.adjoint[order - 1]);
}

Vector Tape::output_slopes(const Vector& h) {
  find_gradient();
  variables(space_.value[1]) = h;
  forward(1);
  return Vector::NullaryExpr(weights_.size(),
                             [&](Index i) { return space_.value[1][outputs_[i]]; });
}

const LargeVector<double>& Tape::product(const Slots& moved,
                                         const std::vector<const ArrayNode*>& held) {
  find_curvatures();
  LargeVector<double>& speed = space_.value[1];
  variables(speed).setZero();
  for (const ArrayNode* node : held) {
    std::fill_n(speed.begin() + node->results().first, node->results().size, 0.0);
  }
  for (const Slot slot : moved) speed[slot] = 1;
  const Skipped skipped(held.begin(), held.end());
  forward(1, skipped);
  reverse(1, skipped);
  return space_.adjoint[1];
}

}  // namespace largestep
