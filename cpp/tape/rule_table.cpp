#include "tape/rule_table.hpp"

#include <stdexcept>

#include "tape/formulas.hpp"
#include "tape/incomplete_gamma.hpp"

namespace largestep {
namespace {

template <class Formula>
void block_values(const double* __restrict a, const double* __restrict b, double* __restrict y,
                  Index count) {
  for (Index i = 0; i < count; ++i) y[i] = value_of<Formula>(a[i], b[i]);
}

template <class Formula, int Side, int Degree>
void block_slopes(const Coefficients& given, double* __restrict out, Index count) {
  const Coefficients in = given;
  for (Index i = 0; i < count; ++i) {
    Series<Degree> a, b, y;
    for (int k = 0; k <= Degree; ++k) a.c[k] = in.a[k][i], b.c[k] = in.b[k][i], y.c[k] = in.y[k][i];
    out[i] = slope_of<Formula, Side>(a, b, y).c[Degree];
  }
}

// Only the kernels that the shape calls for are compiled.
template <class Formula, unsigned Shape, int Side>
void add_slopes(Rule& rule) {
  if constexpr (!(Shape & kStepwise) && (Side == 0 || kIsBinary<Formula>)) {
    rule.slope[Side] = [](double a, double b, double y) {
      return slope_of<Formula, Side, Series<0>>(a, b, y).c[0];
    };
    rule.slopes[Side][0] = block_slopes<Formula, Side, 0>;
    if constexpr ((Shape & (kCoupled | (Side == 0 ? kCurvedInFirst : kCurvedInSecond))) != 0) {
      rule.slopes[Side][1] = block_slopes<Formula, Side, 1>;
      rule.slopes[Side][2] = block_slopes<Formula, Side, 2>;
      rule.slopes[Side][3] = block_slopes<Formula, Side, 3>;
    }
  }
}

template <class Formula, unsigned Shape = kCurvedInFirst>
Rule make_rule(std::string_view name, double nanoseconds, Rule::Kind kind = Rule::other) {
  Rule rule{name, kind, kIsBinary<Formula>, Shape, nanoseconds, nullptr, {}, nullptr, {}};
  rule.value = [](double a, double b) { return value_of<Formula>(a, b); };
  rule.values = block_values<Formula>;
  add_slopes<Formula, Shape, 0>(rule);
  add_slopes<Formula, Shape, 1>(rule);
  return rule;
}

// About how long one value takes: plain arithmetic, a division, a function that vectorises, one
// from the C library, and a special function.
constexpr double kPlain = 0.3, kDivision = 0.7, kVectorised = 2, kLibrary = 10, kSpecial = 25;

}  // namespace

const std::vector<Rule>& all_rules() {
  using namespace formulas;
  constexpr unsigned kSteep = kCurvedInFirst | kMayBeSteep;
  static const std::vector<Rule> rules{
      make_rule<Add, kPiecewiseLinear>("add", kPlain, Rule::add),
      make_rule<Subtract, kPiecewiseLinear>("subtract", kPlain, Rule::subtract),
      make_rule<Multiply, kCoupled>("multiply", kPlain, Rule::multiply),
      make_rule<Divide, kCoupled | kCurvedInSecond | kMayBeSteep>("divide", kDivision),
      make_rule<Square>("square", kPlain),
      make_rule<Sqrt, kSteep>("sqrt", kDivision),
      make_rule<Cbrt, kSteep>("cbrt", kLibrary),
      make_rule<Power, kCurved | kMayBeSteep>("power", 2 * kVectorised),
      make_rule<Hypot, kCurved | kMayBeSteep>("hypot", kLibrary),
      make_rule<Exp>("exp", kVectorised),
      make_rule<Expm1>("expm1", kLibrary),
      make_rule<Log, kSteep>("log", kVectorised),
      make_rule<Log1p, kSteep>("log1p", kVectorised),
      make_rule<Expit>("expit", kVectorised),
      make_rule<LogAddExp, kCurved>("logaddexp", 2 * kVectorised),
      make_rule<XLogY, kCoupled | kCurvedInSecond | kMayBeSteep>("xlogy", kVectorised),
      make_rule<Sin>("sin", kLibrary),
      make_rule<Cos>("cos", kLibrary),
      make_rule<Tan>("tan", kLibrary),
      make_rule<Arcsin, kSteep>("arcsin", kLibrary),
      make_rule<Arccos, kSteep>("arccos", kLibrary),
      make_rule<Arctan>("arctan", kLibrary),
      make_rule<Arctan2, kCurved | kMayBeSteep>("arctan2", kLibrary),
      make_rule<Sinh>("sinh", kLibrary),
      make_rule<Cosh>("cosh", kLibrary),
      make_rule<Tanh>("tanh", kLibrary),
      make_rule<Arcsinh>("arcsinh", kLibrary),
      make_rule<Arccosh, kSteep>("arccosh", kLibrary),
      make_rule<Arctanh>("arctanh", kLibrary),
      make_rule<Erf>("erf", kLibrary),
      make_rule<Erfc>("erfc", kLibrary),
      make_rule<NormalLogCdf>("log_ndtr", kSpecial),
      make_rule<NormalQuantile>("ndtri", 5 * kSpecial),
      make_rule<LogGamma>("gammaln", kSpecial),
      make_rule<Polygamma>("polygamma", kSpecial),
      make_rule<ScaledBesselI>("ive", 2 * kSpecial),
      make_rule<IncompleteGamma<true>, kCurved | kMayBeSteep>("gammainc", 10 * kSpecial),
      make_rule<IncompleteGamma<false>, kCurved | kMayBeSteep>("gammaincc", 10 * kSpecial),
      make_rule<Absolute, kHasTies>("absolute", kPlain),
      make_rule<Maximum, kHasTies>("maximum", kPlain),
      make_rule<Minimum, kHasTies>("minimum", kPlain),
      make_rule<BuiltInMax, kHasTies>("max", kPlain),
      make_rule<BuiltInMin, kHasTies>("min", kPlain),
      make_rule<Keep, kPiecewiseLinear>("keep", kPlain),
      make_rule<IfPositive, kPiecewiseLinear>("if_positive", kPlain),
      make_rule<Less, kStepwise | kHasTies>("less", kPlain),
      make_rule<LessEqual, kStepwise | kHasTies>("less_equal", kPlain),
      make_rule<Equal, kStepwise | kHasTies | kTestsEquality>("equal", kPlain),
      make_rule<FiniteConstant, kStepwise>("finite_constant", kPlain),
      make_rule<Floor, kStepwise>("floor", kPlain),
      make_rule<Rint, kStepwise>("rint", kPlain),
  };
  return rules;
}

const Rule& rule_named(std::string_view name) {
  for (const Rule& rule : all_rules()) {
    if (rule.name == name) return rule;
  }
  throw std::invalid_argument("the name of a rule");
}

}  // namespace largestep
