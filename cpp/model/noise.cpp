#include "model/noise.hpp"

#include <array>
#include <optional>

namespace largestep {
namespace {

// A span is an odd multiple of this many representable numbers: its nodes are then exact, and yet
// differ in their last bits. They are unevenly spaced, so that rounding errors cannot line up.
constexpr double kUlps = 16;
constexpr std::array<double, 8> kNodes{0, -16, -11, -5, 3, 7, 13, 18};
// Spans change by this factor, often enough to cross scales from 1e-12 to 1e12.
constexpr double kSpanRatio = 100;
constexpr int kMostSpans = 12;
// A residual is noise if it is this small beside the values themselves,
constexpr double kRoundingResidual = 20 * kEpsilon;
// or this small beside their change while a narrower span shrinks it by less than the second. Even
// a kink's residual shrinks with the span.
constexpr double kSmoothResidual = 1e-3, kLeastResidualFall = 30;
// A residual is truncation error if one more degree of the polynomial leaves less than this share.
constexpr double kTruncationLeft = 0.1;
// Coarse noise is confirmed on spans that differ by the first factor. Two measurements of one noise
// differ by more than the second about once in a thousand times.
constexpr double kConfirmingRatio = 10, kSameNoise = 10;

Array spacing(const Array& x) {
  return x.unaryExpr([](double v) { return std::nextafter(std::abs(v), kInfinity) - std::abs(v); });
}

// Takes from values at the nodes their best polynomial, and gives the rest the size of one value's
// noise.
Matrix residual_map(int most_degree) {
  const Array nodes = Array::Map(kNodes.data(), kNodes.size()) / kUlps;
  Matrix map = Matrix::Identity(nodes.size(), nodes.size());
  for (int degree = 0; degree <= most_degree; ++degree) {
    const Vector axis = (map * nodes.pow(degree).matrix()).normalized();
    map -= axis * axis.transpose();
  }
  return std::sqrt(nodes.size() / (nodes.size() - most_degree - 1.0)) * map;
}

// The function along a line. Each member has a row for each of its outputs.
struct Span {
  Matrix values, residuals;
  Array reach, noise;
  Mask moves, differs, smooth, rounded, irregular;

  Span(const VectorMap& function, const Vector& x, const Array& reach_, const Vector& centre)
      : reach(reach_) {
    static const Matrix kResidual = residual_map(3), kQuarticResidual = residual_map(4);
    const Array grain = spacing(x.array().abs() + 2 * reach.abs());
    const Array odd = 2 * (reach.abs() / (2 * kUlps * grain)).floor() + 1;
    const Vector unit = (reach < 0).select(-odd, odd) * grain;
    values = centre.replicate(1, kNodes.size());
    for (Index k = 1; k < values.cols(); ++k) values.col(k) = function(x + kNodes[k] * unit);
    residuals = (values.colwise() - centre).lazyProduct(kResidual);
    noise = level(residuals);
    noise = noise.isNaN().select(kInfinity, noise);
    Eigen::ArrayXi levels = Eigen::ArrayXi::Ones(centre.size());
    for (Index k = 1; k < values.cols(); ++k) {
      levels += (values.leftCols(k).array() != values.col(k).replicate(1, k).array())
                    .rowwise()
                    .all()
                    .cast<int>();
    }
    moves = levels > 1;
    // Values that repeat more often than not show only the steps of their rounding.
    differs = 2 * levels > static_cast<int>(kNodes.size()) || noise.isInf();
    const Array high = values.rowwise().maxCoeff(), low = values.rowwise().minCoeff();
    smooth = noise < kSmoothResidual * (high - low);
    rounded = differs && noise < kRoundingResidual * high.max(-low);
    irregular = level(residuals.lazyProduct(kQuarticResidual)).array() > kTruncationLeft * noise;
    // Such rounding is in proportion to the value, and the centre's may be far smaller.
    residuals.array().colwise() *= rounded.select(centre.array().abs() / high.max(-low), 1.0);
  }
};

// A large constant often stands for "out of range". This is the height of that wall, if the values
// of a scalar function lie on two levels and rounding does not explain it; otherwise zero.
double wall_height(const Span& span) {
  const Array values = span.values.row(0);
  const double foot = values.minCoeff(), top = values.maxCoeff(), height = top - foot;
  const Mask below = values - foot < kSmoothResidual * height;
  if (!(below || top - values < kSmoothResidual * height).all()) return 0;
  // A function is level between two steps of its rounding, which may be as large as its value.
  const bool slopes = (below && values != foot).any();
  const double least = (slopes ? kSmoothResidual : kSpanRatio) * std::abs(foot);
  return least > 0 && height > least ? height : 0;
}

// A function that rounds an intermediate result, as a Kalman filter with a diffuse prior does, has
// an error like a sawtooth. Within one tooth it is smooth and has the wrong slope, so a narrow span
// shows too little noise. This tells whether the residual of a scalar function on `span` is such an
// error. If so it is the same on other widths beside x, unlike that of a kink or a narrow well at
// x, and on some width it is small beside the function's change.
bool is_coarse_noise(const VectorMap& function, const Vector& x, double value, const Span& span) {
  // No calls are spent on a residual that is small beside neither the value nor the change, or on
  // one that dwarfs the value, as that around an exact fit does.
  if (!(span.noise[0] < (span.smooth[0] ? kSpanRatio : kSmoothResidual) * std::abs(value))) {
    return false;
  }
  const auto beside = [&](const Array& reach) {
    const Vector centre = x + 2 * reach.matrix();
    return Span(function, centre, reach, function(centre));
  };
  const auto agrees = [&](const Span& other) {
    const double ratio = other.noise[0] / span.noise[0];
    return other.irregular[0] && 1 / kSameNoise < ratio && ratio < kSameNoise;
  };
  // A span beside x ends three times its reach away.
  const double most = (nearby_box(x).array() / (3 * span.reach.abs())).minCoeff();
  for (double width = 1; width < most;) {
    width = std::min(kConfirmingRatio * width, most);
    const Span wider = beside(width * span.reach);
    if (!agrees(wider)) break;
    if (wider.smooth[0]) return true;
  }
  return span.smooth[0] && agrees(beside(span.reach / kConfirmingRatio));
}

}  // namespace

Matrix noise_samples(const VectorMap& function, const Vector& x, const Vector& steps,
                     double most_growth) {
  const Array nearby = nearby_box(x), sizes = x.cwiseAbs();
  const Array reach =
      steps.array().max(kClearOfRounding * sizes).min(nearby) * generic_vector(x.size()).array();
  const Vector centre = function(x);
  Span span(function, x, reach, centre);
  const double wall = centre.size() == 1 ? wall_height(span) : 0;
  Matrix samples = span.residuals;
  Mask found = span.differs, constant = !span.moves;
  const auto take = [&](const Span& from, const Mask& rows) {
    for (const Index i : where(rows)) samples.row(i) = from.residuals.row(i);
    found = found || rows;
  };

  // Few levels may also be the two sides of a feature that is narrower than the span.
  Mask open = span.moves && !span.rounded;
  std::optional<Span> irregular;  // The widest whose residual is no truncation error.
  for (int count = 1; count <= kMostSpans && open.any(); ++count) {
    if (!irregular && centre.size() == 1 && span.irregular[0]) irregular = span;
    const Array narrower = reach / power(kSpanRatio, count);
    Span finer(function, x, narrower, centre);
    constant = constant || (open && !finer.moves);
    open = open && finer.moves && !(span.smooth && span.noise < kLeastResidualFall * finer.noise);
    take(finer, open && finer.differs);
    open = open && !finer.rounded;
    if (!(narrower.abs() > kUlps * spacing(sizes)).any()) break;
    span = std::move(finer);
  }

  // Unless a narrower span has got clear of the wall, the noise is unknown, as at a domain's edge.
  if (wall > 0) {
    if (!(level(samples)[0] < kSmoothResidual * wall)) samples.setZero();
    return samples;
  }
  if (irregular && irregular->noise[0] > kSameNoise * level(samples)[0] &&
      is_coarse_noise(function, x, centre[0], *irregular)) {
    return irregular->residuals;
  }

  open = !found;
  for (double width = kSpanRatio; width <= most_growth && open.any(); width *= kSpanRatio) {
    const Span wider(function, x, (width * reach).max(-nearby).min(nearby), centre);
    open = open && wider.noise.isFinite();
    take(wider, open && wider.differs);
    open = open && !wider.differs;
  }
  // A value that stays constant is made of its rounding steps, so a far larger jump is a wall.
  const Array size = centre.cwiseAbs();
  for (const Index i : where(constant && size > 0 && level(samples).array() > kSpanRatio * size)) {
    samples.row(i).setZero();
  }
  return samples.array().isFinite().select(samples, 0.0);
}

}  // namespace largestep
