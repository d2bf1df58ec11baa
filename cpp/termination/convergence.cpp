#include "termination/convergence.hpp"

#include "linesearch/line_search.hpp"
#include "model/noise.hpp"
#include "subproblem/lbfgs_step.hpp"
#include "termination/diagnosis.hpp"

namespace largestep {
namespace {

// Where the Hessian is singular, iteration gains a little for ever. Moves by this share are then
// not worth waiting for, unless an offset makes them large beside the distance travelled.
constexpr double kLeastSingularMove = 1e-10;
// A share this small counts as nothing: of a direction, after the filter for unresolved curvature;
// of Φ's size or fall, for the decrease that is left; and of a rise, after steps into a valley.
constexpr double kSmallShare = 1e-4;
// A probe starts where the model rises by this many margins. Curvature is real if the values show
// the inverse of this share of it.
constexpr double kProbeRise = 4;
// A probe's margin is at least this many negligible gains, so that it outgrows the rounding of x.
constexpr double kWorthwhile = 1e5;
// So many L-BFGS steps lead from the side of a curved valley back to its floor.
constexpr int kStepsIntoValley = 20;
// A gradient is no noise if Newton's step leaves less than this share of it.
constexpr double kRemovedShare = 1e-3;

}  // namespace

ConvergenceTest::ConvergenceTest(Neighbourhood& here, const Criteria& criteria, bool out_of_steps,
                                 std::shared_ptr<Hessian> checked)
    : newton(here.evaluator, here.point, criteria, least_sizes(here.start.x), checked),
      error(largest(newton.step.cwiseQuotient(newton.sizes))),
      // Where there is no step its entries are infinite, and their sum may be NaN.
      decrease(std::fmin(std::abs(here.point.gradient.dot(newton.step)), kInfinity)),
      here_(here),
      accuracy_(criteria.accuracy(here.evaluator)),
      fall_(std::abs(here.start.value - here.point.value)),
      checked_(checked),
      short_(error <= accuracy_ && !newton.indefinite),
      excuses_noise_(out_of_steps && !here.is_differenced()),
      may_measure_(excuses_noise_),
      sure_curvatures_(Vector::Zero(newton.step.size())),
      units_(newton.sizes) {
  if (const BoxL1* box = here.box_l1()) {
    fixed_ = (box->upper() - box->lower()).array() <= accuracy_ * newton.sizes.array();
    if (newton.active().size() > 0) fixed_ = fixed_ || newton.active();
  }
  if (newton.direct()) {
    sure_curvatures_ = cleared(newton.diagonal, fixed_);
    if (newton.is_differenced()) {
      sure_curvatures_ = (sure_curvatures_ - 2 * newton.error_bounds()).cwiseMax(0);
    }
    units_ = newton.diagonal.cwiseSqrt().cwiseInverse();
  }
  const Vector generic = units_.cwiseProduct(generic_vector(units_.size()));
  generic_ = cleared(generic, fixed_);
  unresolved_ = newton.unresolved(generic_);
  singular_ = unresolved_.cwiseQuotient(generic).array().abs() > kSmallShare;

  const double cost = sure_curvatures_.dot(newton.sizes.cwiseAbs2());
  // The noise of a Φ that is exactly zero stays below the second term.
  negligible_ = rounding_ = kRoundingMove * kRoundingMove * cost + kTie * kClearly * kTiny;
  if (singular_.any()) negligible_ += power(kLeastSingularMove, 2) * std::min(cost, fall_);
  if (here.is_differenced() && newton.direct()) {
    negligible_ += cleared(kNoiseBand * here.errors.cwiseProduct(units_), fixed_).squaredNorm();
  }
}

Verdict ConvergenceTest::run(double earlier_decrease) {
  if (!decrease_is_small() || probes_object() || !value_has_settled(earlier_decrease)) return {};
  if (Verdict found = tail(); found.ends_run()) return found;
  // A differenced gradient must also be within its error, unless the check has seen to that.
  const bool conclusive =
      (short_ && (checked_ || !here_.is_differenced())) || only_singular_step_is_left();
  if (!conclusive && (step_removes_slope() || !step_is_within(noise_band()))) return {};
  // Far out on a slope, a Hessian that is all rounding error can make the step look short.
  const bool slopes = (decrease > here_.margin() || has_run_away(here_)) && falls_for_ever(here_) &&
                      !is_not_convex(here_);
  if (slopes || here_.evaluator.properties().has_minimiser == false) return {Reason::no_minimiser};
  const Mask flat = flat_variables();
  return {error <= accuracy_ ? Reason::small_step : Reason::noise_level, error, flat,
          singular_ && !flat};
}

// At most once. True if that raised the noise.
bool ConvergenceTest::measure_noise() {
  return std::exchange(may_measure_, false) && here_.measure_noise(newton.step);
}

// Columns that each look like the most that noise adds to the gradient. Empty if it is no noise.
const Matrix& ConvergenceTest::noise_band() {
  if (band_) return *band_;
  // Beside checked curvature no noise has been measured, and a guess excuses nothing.
  if (checked_) return band_.emplace();
  // Noise is measured with four degrees of freedom, so a slope leaves a band b by a chance like
  // b⁻⁴. Among many slopes the band widens, or one of them would always be outside it.
  const double many = std::max(1.0, static_cast<double>(units_.size()) / kFewVariables);
  return band_.emplace(kNoiseBand * std::pow(many, 0.25) * here_.gradient_noise(newton.step));
}

// A gradient that is noisier than the values promises a decrease that never comes.
bool ConvergenceTest::is_promised_by_noise() {
  return decrease < kInfinity && noise_band().size() > 0 &&
         decrease <= level(noise_band()).dot(newton.step.cwiseAbs());
}

bool ConvergenceTest::decrease_is_small() {
  if (short_ || decrease <= negligible_) return true;
  if (decrease > here_.margin() && decrease < kInfinity) measure_noise();
  return decrease <= here_.margin() ||
         (excuses_noise_ && !singular_.any() && is_promised_by_noise());
}

// Whether values show a point far lower than the model expects, or a kink. They are taken along a
// generic direction, which crosses any kink, and along those where the model is least sure.
bool ConvergenceTest::probes_object() {
  if (here_.evaluator.properties().convex || checked_) return false;
  std::vector<Vector> directions{generic_};
  if (!short_) directions.push_back(newton.step);
  // From differences, the weakest curvature is the least accurate.
  const bool doubts_weakest = newton.is_differenced() && !singular_.any();
  if (doubts_weakest)
    directions.push_back(newton.solve(generic_.cwiseQuotient(units_.cwiseAbs2())));
  if (singular_.any()) {
    directions.insert(directions.end(), {unresolved_, cleared(here_.travelled(), fixed_)});
  }

  const double least = std::max(kProbeRise * decrease, kWorthwhile * negligible_);
  const Rays rays = here_.rays(least), smooth = here_.smooth_rays(least);
  std::vector<Vector> steps;
  for (const Vector& direction : directions) {
    const Vector longest = direction / largest(direction.cwiseQuotient(nearby_box(here_.point.x)));
    if (!all_finite(longest)) continue;
    const double rise = std::abs(curvature_along(longest)) / 2;
    steps.push_back(std::fmin(std::sqrt(kProbeRise * rays.margin) / std::sqrt(rise), 1) * longest);
    lower = rays.lower_point(steps.back(), sure_curvatures_);
    if (lower.size() > 0) break;
  }
  if (steps.empty()) return false;
  if (lower.size() == 0 && doubts_weakest && here_.is_differenced()) {
    // Truncation can lend a plateau some curvature, which the values then do not show.
    const double expected = curvature_along(steps.back());
    if (rays.margin < expected && kProbeRise * smooth.second_difference(steps.back()) < expected) {
      unresolved_ = steps.back();
      const Array shares = unresolved_.cwiseQuotient(units_).cwiseAbs();
      singular_ = shares > kSmallShare * shares.maxCoeff();
    }
  }
  // Over lengths that count as zero, the steps of rounding look like a kink. It must show beyond.
  const auto has_kink = [&](const Vector& step) {
    const double reach = largest(step.cwiseQuotient(least_sizes(here_.start.x)));
    return smooth.has_kink(step) && (reach >= 1 || smooth.has_kink(step / reach));
  };
  // On a line, a kink with higher values on both sides is the minimiser all the same.
  const bool objects = lower.size() > 0 ||
                       (units_.size() > 1 && (has_kink(steps.front()) || differences_lack_room()));
  return objects && (!measure_noise() || probes_object());
}

// Against a wall their steps shrink until they show neither slope nor curvature. Their errors then
// excuse anything, so this probe allows only for the noise of the values.
bool ConvergenceTest::differences_lack_room() {
  if (!here_.is_differenced() || !singular_.any()) return false;
  const Vector step = accuracy_ * newton.sizes.cwiseProduct(generic_vector(units_.size()));
  return here_.smooth_rays(0).is_against_wall(cleared(step, fixed_));
}

// A small variable is measured against those coupled to it because it may have no digits of its
// own. If the step that this excuses still lowers Φ clearly, the method has only stalled.
bool ConvergenceTest::borrowed_size_hides_decrease() {
  const Vector& x = here_.point.x;
  return short_ && (newton.step.array().abs() > accuracy_ * x.array().abs()).any() &&
         here_.value(x + newton.step) < here_.point.value - here_.margin();
}

// Eight digits of a variable with a large offset can leave much of Φ's fall undone.
bool ConvergenceTest::value_has_settled(double earlier_decrease) {
  const double size = std::abs(here_.point.value), left = decrease - negligible_;
  const double allowed = kSmallShare * std::max({size, fall_, here_.noise});
  // Where Φ seems flat, that may be because noise or rounding hides a fall.
  if (singular_.any() && (here_.noise > allowed + rounding_ || has_run_away(here_))) return false;
  // While each test halves a visible decrease, more digits of Φ come cheaply. A step within the
  // rounding of x brings none.
  const bool visible = decrease > here_.noise + kClearly * negligible_ && error > kRoundingMove;
  if (visible && decrease < earlier_decrease / 2) return false;
  if (visible && borrowed_size_hides_decrease()) {
    return measure_noise() && value_has_settled(earlier_decrease);
  }
  if (!(left <= allowed)) return false;
  // A fall from a steep start says nothing of x. The step must then also be a small share of the
  // path travelled, by the curvature here.
  return left <= kSmallShare * size + here_.margin() ||
         left <= kSmallShare * kSmallShare * curvature_along(here_.travelled());
}

Verdict ConvergenceTest::tail() {
  if (!singular_.any() && (short_ || checked_)) return {};  // The curvature rules one out.
  // A flat direction from a differenced Hessian climbs the side of its valley.
  const VectorMap into_valley = [&](const Vector& direction) {
    const Vector moved = direction - newton.solve(here_.face_gradient(here_.point.x + direction));
    return all_finite(moved) ? moved : direction;
  };
  return find_tail(here_, {newton.step, newton.unresolved(here_.travelled())},
                   newton.is_differenced() ? into_valley : VectorMap(), newton.indefinite);
}

// A method that has steps left can then go on, and one gradient saves the many that measure noise.
bool ConvergenceTest::step_removes_slope() {
  if (excuses_noise_ || checked_ || here_.is_differenced() || singular_.any()) return false;
  if (!(error <= kNearby)) return false;
  const double left = norm(here_.face_gradient(here_.point.x + newton.step));
  return left < kRemovedShare * here_.point.gradient_norm;
}

// Noise only adds to what is allowed, and it takes many gradients to measure. Where the Hessian is
// singular it serves for nothing else, since the error of x is not estimated.
bool ConvergenceTest::only_singular_step_is_left() {
  return singular_.any() && newton.direct() && error > accuracy_ && !checked_ &&
         step_is_within(Vector::Zero(units_.size()));
}

// Whether such noise in the gradient explains what is left of the step, and of each slope.
bool ConvergenceTest::step_is_within(const Matrix& noise) {
  if (noise.size() == 0) return false;
  const Array step = newton.step.cwiseAbs(), sizes = newton.sizes;
  // Single precision has fewer digits than are asked for.
  Array enough = std::max(accuracy_, here_.evaluator.properties().precision) * sizes;
  // A variable that vanishes may be added to numbers of its first size. Values then have their
  // rounding, which the errors of short differences understate.
  if (here_.is_differenced()) enough = enough.max(kRoundingMove * start_sizes(here_.start.x));
  Array slack = level(noise), scatter = step;
  Matrix columns(noise.rows(), noise.cols());
  if (newton.direct()) {
    // Any slope may lead off a saddle, unless it promises less than the rounding of x.
    if (!(newton.indefinite && decrease > rounding_)) slack += enough * newton.diagonal.array();
    for (Index k = 0; k < noise.cols(); ++k) columns.col(k) = newton.solve(noise.col(k));
    scatter = level(columns);
  } else {
    // Krylov iteration cannot tell a flat direction from one that is lost in noise.
    if (!singular_.any()) unresolved_ = newton.step;
    singular_ = singular_ || step > kSmallShare * sizes;
    if (is_promised_by_noise()) {  // The step is noise, and may hide a short one.
      for (int k = 0; k < noise.cols(); ++k) {
        columns.col(k) = newton.times(enough * generic_vector(step.size(), k).array());
      }
      slack += level(columns).array();
    }
  }
  error = std::max(error, (scatter / sizes).maxCoeff());
  // A step that is mostly signal can be taken, so a little noise does not excuse it.
  const Mask explained = singular_ || step <= (2 * scatter).max(enough).min(enough + scatter);
  return short_ || (explained && here_.point.gradient.array().abs() <= slack).all();
}

// Unresolved curvature alone does not make a variable flat. Those with no curvature of their own
// are tried apart, since their part of the direction would dwarf that of the others.
Mask ConvergenceTest::flat_variables() {
  if (!singular_.any() || here_.evaluator.properties().convex) return singular_;
  const Mask curved = curved_variables();
  const Mask alone = level_variables(singular_ && !curved);
  return alone || level_variables(singular_ && curved);
}

// Φ must stay level over a step of half their size. A curved valley leaves the straight line, so
// the end of that step may then descend. The variables that this does not bring back are flat.
Mask ConvergenceTest::level_variables(const Mask& tried) {
  if (!tried.any()) return tried;
  const Vector direction = cleared(unresolved_, singular_ && !tried);
  const Vector& x = here_.point.x;
  const Vector step = direction / (2 * largest(direction.cwiseQuotient(newton.sizes)));
  // The direction is not exact. With its signs scrambled, it shows what its variables cost alone.
  const double alone = curvature_along(step.cwiseProduct(generic_vector(x.size()).cwiseSign()));
  const double level = here_.point.value + here_.margin() + power(kSmallShare, 2) * std::abs(alone);
  // A variable whose curvature costs little more than that allowance may be in the step by error.
  const Array costs = sure_curvatures_.array() * step.array().square();
  const double least = kClearly * power(kSmallShare, 2) * costs.maxCoeff();
  const Mask moved = tried && (costs >= least || !curved_variables());
  const double ahead = here_.value(x + step), behind = here_.value(x - step);
  const bool goes_back =
      here_.inside(x + step) == x || (here_.inside(x - step) != x && !(ahead <= behind));
  if ((goes_back ? behind : ahead) <= level) return moved;

  Point point = evaluate(here_, here_.inside(goes_back ? Vector(x - step) : x + step));
  const double goal = level + kSmallShare * (point.value - level);
  Lbfgs lbfgs(kStepsIntoValley);
  LineSearch search(here_, here_.evaluator.properties().precision);
  if (point.finite()) {
    const double slope = norm(point.gradient.cwiseProduct(units_));
    lbfgs.restart(nullptr, point.gradient, (point.value - level) / slope / slope,
                  units_.cwiseAbs2().cwiseInverse());
  }
  for (int count = 0; count < kStepsIntoValley && point.finite() && point.value > goal; ++count) {
    auto found = search.run(point, lbfgs_step(lbfgs, here_.box_l1(), point), 1);
    if (found.t == 0) break;
    learn_step(lbfgs, here_.box_l1(), point, found.point, found.point.x - point.x);
    point = std::move(found.point);
  }
  if (!(point.value < goal)) return Mask::Zero(x.size());  // Both may be infinite.
  return moved && 2 * (point.x - x).array().abs() > step.array().abs();
}

}  // namespace largestep
