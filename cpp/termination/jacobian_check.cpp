#include "termination/jacobian_check.hpp"

namespace largestep {
namespace {

// A Jacobian is wrong if differences with the first two steps find it off by this share, and those
// with the others do not disagree.
constexpr double kCheckingShares[] = {1e-5, 1e-4, 1e-6, 1e-7}, kWrongShare = 1e-4;
// The share of the sizes at which a fault is confirmed.
constexpr double kBesideKink = 1e-2;

Mask contradicted_rows(ConstrainedProblem& problem, const Linearisation& at, Mask wrong) {
  const BoxL1* const box = problem.limits().box_l1();
  const Index count = at.functions();
  Array first;
  for (const double share : kCheckingShares) {
    if (!wrong.any()) break;
    // One-sided, towards the inside, and of second order.
    Vector move = problem.clear_of_limits(at, 2 * share) - at.x() +
                  share * generic_vector(at.sizes.size()).cwiseProduct(at.sizes);
    if (box) move = box->project(at.x() + move) - at.x();
    const auto change = [&](double t) -> Array {
      const Vector x = at.x() + t * move;
      return (problem.values(box ? box->project(x) : x, ConstrainedProblem::for_probe) - at.values)
          .head(count);
    };
    const Array miss = (4 * change(0.5) - change(1) - (at.jacobian * move).array()) / share;
    const Array allowed = kWrongShare * (at.jacobian.cwiseAbs() * move.cwiseAbs()).array() / share +
                          kClearly * at.noise.head(count).array() / share;
    if (first.size() == 0) first = miss;
    // Truncation and noise both change with the step, and a wrong slope does not.
    const bool is_near = share == kCheckingShares[0] || share == kCheckingShares[1];
    wrong = wrong && (miss - first).abs() <= first.abs() / 2 + (is_near ? 0 : 1) * allowed;
    if (is_near) wrong = wrong && miss.abs() > allowed;
  }
  return wrong;
}

}  // namespace

// x itself may lie on a kink, so a fault must also show beside it.
Indices rows_with_wrong_jacobian(ConstrainedProblem& problem, const Linearisation& at) {
  const Mask wrong = contradicted_rows(problem, at, problem.has_users_jacobian());
  if (!wrong.any()) return {};
  Vector x = problem.clear_of_limits(at, kBesideKink) +
             kBesideKink * generic_vector(at.sizes.size(), 1).cwiseProduct(at.sizes);
  if (const BoxL1* box = problem.limits().box_l1()) x = box->project(x);
  const auto beside = problem.linearise(problem.values(x, ConstrainedProblem::for_probe));
  return where(beside ? contradicted_rows(problem, *beside, wrong) : wrong);
}

}  // namespace largestep
