#include "subproblem/large_qp.hpp"

namespace largestep {
namespace {

// Guesses go on while each needs fewer changes than the last, but for so many setbacks. By the last
// round they have cost as much as the interior-point method.
constexpr int kMostGuesses = 15, kMostSetbacks = 2;
// The residuals that a linear solve may leave: for a step that is returned, for one that only shows
// what is wrong with a guess, and for an interior one.
constexpr double kExactSolve = 1e-13, kRoughSolve = 1e-5, kInteriorSolve = 1e-9;
// A guess whose equations hold no better than this has contradicted itself.
constexpr double kConsistent = 1e-9;
// A multiplier or a residual on the wrong side by this share of the largest is rounding.
constexpr double kWrongSide = 1e-12;

// It takes at most so many steps, each of this share of the way to the boundary.
constexpr int kMostInteriorSteps = 100;
constexpr double kToBoundary = 0.995;
// The active set is guessed at the first of these errors and, if that fails, at the second.
constexpr double kInteriorErrors[] = {1e-8, 1e-13};
// A run that can do no better is accepted at this error.
constexpr double kRoughInteriorError = 1e-6;
constexpr int kMostIdleInteriorSteps = 8;
// Multipliers that rule out every step up to this many times the violation prove inconsistency.
constexpr double kFarthestStep = 1e8;

double peak(const Vector& v) { return v.size() > 0 ? v.lpNorm<Eigen::Infinity>() : 0; }

template <class Field>
auto column_of(const Hinges& hinges, Field field) {
  return Array::NullaryExpr(static_cast<Index>(hinges.size()),
                            [&](Index k) { return hinges[k].*field; })
      .eval();
}

Indices rows_of(const Hinges& hinges) {
  Indices rows;
  for (const Hinge& hinge : hinges) rows.push_back(hinge.row);
  return rows;
}

Vector joined(const Vector& top, const Array& bottom) {
  Vector whole(top.size() + bottom.size());
  whole << top, bottom;
  return whole;
}

// A hinge's r − compliance·y is above − below. Each of the two is positive, and is complementary to
// the room that y has on its side. Where that room is infinite, it is zero.
class InteriorPoint {
 public:
  InteriorPoint(const QpView& program, SaddleSystem& system)
      : program_(program),
        system_(system),
        least_(column_of(program.hinges, &Hinge::least)),
        most_(column_of(program.hinges, &Hinge::most)),
        compliance_(column_of(program.hinges, &Hinge::compliance)),
        offsets_(column_of(program.hinges, &Hinge::offset)),
        constant_(least_ == most_),
        has_top_(most_ < kInfinity && !constant_),
        has_bottom_(least_ > -kInfinity && !constant_),
        pairs_(static_cast<double>(std::max<Index>(has_top_.count() + has_bottom_.count(), 1))) {}

  QpSolution solve() {
    if (!factor((has_top_ || has_bottom_).select(kInfinity, compliance_))) {
      return {QpSolution::not_convex};
    }
    start();
    QpSolution best;
    double least_error = kInfinity;
    int idle = 0;
    std::size_t stage = 0;
    for (int count = 0; count < kMostInteriorSteps && idle < kMostIdleInteriorSteps; ++count) {
      const double error = measure();
      idle = error < least_error || least_error > kRoughInteriorError ? 0 : idle + 1;
      if (error < least_error) least_error = error, best = rounded();
      if (error <= kInteriorErrors[stage]) {
        const auto exact = solve_from_guess(program_, system_, best.multipliers);
        if (exact && exact->status == QpSolution::solved) return *exact;
        if (++stage == std::size(kInteriorErrors)) break;
      }
      if (proves_inconsistency() || !advance()) break;
    }
    return least_error <= kRoughInteriorError ? best : QpSolution{QpSolution::inconsistent};
  }

 private:
  struct Direction {
    Vector d;
    Array y, above, below;
  };

  bool factor(const Array& compliance) {
    return system_.factor(program_.shift, rows_of(program_.hinges),
                          constant_.select(kInfinity, compliance));
  }

  // At d = 0, with products near 1.
  void start() {
    d_.setZero(program_.size());
    const double margin = std::max(1.0, largest_violation());
    above_ = has_top_.select((-offsets_).max(0.0) + margin, 0);
    below_ = has_bottom_.select(offsets_.max(0.0) + margin, 0);
    const Array half = (most_ - least_) / 2;
    top_room_ = has_top_.select(has_bottom_.select(half, margin / above_), 1);
    bottom_room_ = has_bottom_.select(has_top_.select(half, margin / below_), 1);
    y_ = has_top_.select(most_ - top_room_, has_bottom_.select(least_ + bottom_room_, 0));
    y_ = constant_.select(least_, y_);
  }

  double largest_violation() const {
    double largest = 0;
    for (const Hinge& hinge : program_.hinges) {
      largest = std::max(largest, std::abs(hinge.violation(-hinge.offset)));
    }
    return largest;
  }

  double measure() {
    slopes_ = program_.lagrangian_gradient(d_, y_);
    gaps_ = program_.residuals(d_).array() - compliance_ * y_ - above_ + below_;
    gaps_ = constant_.select(0, gaps_);
    mean_product_ = ((above_ * top_room_).sum() + (below_ * bottom_room_).sum()) / pairs_;
    const double reach = 1 + peak(d_);
    return std::max({peak(slopes_) / (1 + peak(y_)), peak(gaps_ / (reach + offsets_.abs())),
                     mean_product_ / reach});
  }

  // Farkas: Σ yₖaₖ·d ≤ Σ yₖ·offsetₖ for every d that meets the limits.
  bool proves_inconsistency() const {
    const Array y = (compliance_ == 0 && !(has_top_ && has_bottom_) && !constant_).select(y_, 0);
    const double bound = -(y * offsets_).sum();
    return bound > 0 && kFarthestStep * largest_violation() * peak(program_.forces(y)) < bound;
  }

  // Newton's direction for these changes of the products.
  Direction direction(const Array& top_change, const Array& bottom_change) const {
    const Array top = has_top_.select(top_change / top_room_, 0),
                bottom = has_bottom_.select(bottom_change / bottom_room_, 0);
    const Vector both = system_.solve(joined(-slopes_, top - bottom - gaps_), kInteriorSolve);
    const Array y = both.tail(y_.size());
    return {both.head(d_.size()), y, top + above_ / top_room_ * y,
            bottom - below_ / bottom_room_ * y};
  }

  // To the boundary.
  double longest(const Direction& along) const {
    const Array top = has_top_.select((-along.above / above_).max(along.y / top_room_), 0),
                bottom =
                    has_bottom_.select((-along.below / below_).max(-along.y / bottom_room_), 0);
    return 1 / std::max(peak(top.max(bottom).max(0.0)), kTiny);
  }

  bool advance() {
    if (!factor(compliance_ + above_ / top_room_ + below_ / bottom_room_)) return false;
    const Array top = above_ * top_room_, bottom = below_ * bottom_room_;
    const Direction affine = direction(-top, -bottom);
    double t = std::min(1.0, longest(affine));
    const double left = ((above_ + t * affine.above) * (top_room_ - t * affine.y) +
                         (below_ + t * affine.below) * (bottom_room_ + t * affine.y))
                            .sum();
    const double goal = mean_product_ * power(left / pairs_ / std::max(mean_product_, kTiny), 3);
    // The second-order terms are those of the part of the affine step that can be taken.
    const Direction along = direction(goal - top + t * affine.above * affine.y,
                                      goal - bottom - t * affine.below * affine.y);
    t = std::min(1.0, kToBoundary * longest(along));
    d_ += t * along.d;
    y_ += t * along.y;
    above_ += t * along.above;
    below_ += t * along.below;
    top_room_ -= has_top_.select(t * along.y, 0);
    bottom_room_ += has_bottom_.select(t * along.y, 0);
    return all_finite(d_) && all_finite(y_);
  }

  // A multiplier that is nearer to an end than its partner is to zero goes to that end.
  QpSolution rounded() const {
    const Array y = (has_bottom_ && bottom_room_ < below_).select(least_, y_);
    return {QpSolution::solved, d_, (has_top_ && top_room_ < above_).select(most_, y)};
  }

  const QpView& program_;
  SaddleSystem& system_;
  const Array least_, most_, compliance_, offsets_;
  const Mask constant_, has_top_, has_bottom_;
  const double pairs_;
  Vector d_, slopes_;
  Array y_, above_, below_, top_room_, bottom_room_, gaps_;
  double mean_product_ = 0;
};

// Brings the active set into line with a solution on it, and counts the changes. A row that has an
// active hinge gets no second one, which could only contradict the first.
Index correct_guess(const QpView& program, const Vector& d, const Vector& r, Vector& y,
                    Mask& active) {
  const Hinges& hinges = program.hinges;
  const double length = peak(d), slack = kWrongSide * std::max(peak(y), peak(program.gradient));
  const Mask before = active;
  Mask taken = Mask::Constant(program.rows.rows() + d.size(), false);
  for (const Index k : where(before)) {
    const double wanted = std::exchange(y[k], hinges[k].clamp(y[k]));
    active[k] = std::abs(wanted - y[k]) <= slack;
    taken[hinges[k].row] |= active[k] && hinges[k].compliance == 0;
  }
  for (const Index k : where(!before)) {
    const Hinge& hinge = hinges[k];
    const double allowed = hinge.tolerance + (hinge.slope_error + kWrongSide) * length;
    if (std::abs(hinge.unopposed(r[k], y[k])) > allowed && !taken[hinge.row]) {
      active[k] = taken[hinge.row] = true;
    }
  }
  return (active != before).count();
}

}  // namespace

std::optional<QpSolution> solve_from_guess(const QpView& program, SaddleSystem& system,
                                           const Vector& guess) {
  const Hinges& hinges = program.hinges;
  const Array compliance = column_of(hinges, &Hinge::compliance),
              tolerance = column_of(hinges, &Hinge::tolerance),
              slope_error = column_of(hinges, &Hinge::slope_error),
              offsets = column_of(hinges, &Hinge::offset);
  const Indices rows = rows_of(hinges);
  Vector y = Vector::NullaryExpr(guess.size(), [&](Index k) { return hinges[k].clamp(guess[k]); });
  Mask active = Mask::NullaryExpr(y.size(), [&](Index k) { return hinges[k].is_active(y[k]); });
  Index last_changes = program.count() + 1;
  for (int round = 0, setbacks = 0; round < kMostGuesses && setbacks <= kMostSetbacks; ++round) {
    if (!system.factor(program.shift, rows, active.select(compliance, kInfinity))) {
      return QpSolution{QpSolution::not_convex};
    }
    const Vector first_y = y;
    const Vector right = joined(-program.gradient - program.forces(y),
                                active.select(compliance * y.array() + offsets, 0));
    Vector both = system.solve_regularised(right);
    for (const double accuracy : {kRoughSolve, kExactSolve}) {
      both = system.improved(std::move(both), right, accuracy);
      const Vector d = both.head(program.size());
      y = first_y + both.tail(y.size());
      const Vector r = program.residuals(d).array() - compliance * y.array();
      const double length = peak(d);
      const double unsolved =
          std::max(kConsistent * (length + peak(right)), accuracy * norm(right));
      const bool holds =
          (!active || r.array().abs() <= tolerance + slope_error * length + unsolved).all();
      const Index changes = correct_guess(program, d, r, y, active);
      if (changes > 0) {
        for (const Index k : holds ? Indices() : where(active)) y[k] = hinges[k].clamp(0);
        setbacks += changes >= std::exchange(last_changes, changes);
        break;
      }
      if (!holds) return {};
      if (accuracy == kExactSolve) return QpSolution{QpSolution::solved, d, y};
    }
  }
  return {};
}

QpSolution solve_by_interior_point(const QpView& program, SaddleSystem& system) {
  return InteriorPoint(program, system).solve();
}

}  // namespace largestep
