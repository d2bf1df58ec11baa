#include "constraints/constrained_problem.hpp"

#include "linalg/runtime.hpp"
#include "model/noise.hpp"

namespace largestep {
namespace {

// Steps that were fitted at one point, and its noise, serve within the first share of the sizes. No
// function may have shrunk by the second, as an exponential can within that distance.
constexpr double kNearRefinement = 1e-2, kShrunk = 1e-6;
// Noise is sought over the first share of the sizes and, if values do not differ, up to the second.
constexpr double kNoiseSpan = 1e-9, kWidestNoiseSpan = 1e-5;
// Noise beyond this share of a function says more of a value near zero than of its arithmetic.
constexpr double kWorstPrecision = 1e-10;
// A start at which only a slope is not finite, as that of ‖x‖ at zero, moves by this share.
constexpr double kBesideCusp = 1e-6;
// A projection from far away is repeated, since its rounding is in proportion to the move.
constexpr int kMostProjections = 3;

template <class Field>
Field stacked(const std::vector<Constraint>& constraints, Field Constraint::* field,
              typename Field::Scalar of_objective) {
  Index size = 1;
  for (const Constraint& constraint : constraints) size += (constraint.*field).size();
  Field all = Field::Constant(size, of_objective);
  size = 1;
  for (const Constraint& constraint : constraints) {
    all.segment(size, (constraint.*field).size()) = constraint.*field;
    size += (constraint.*field).size();
  }
  return all;
}

// Of each function, with its change over the sizes.
Array magnitudes(const Linearisation& at) {
  return at.values.head(at.functions()).cwiseAbs() + at.norms.head(at.functions());
}

Slopes exact_slopes(VectorFunction& function, const Vector& x) {
  Slopes found{function.jacobian(x), {}};
  found.matrix.makeCompressed();
  found.errors = function.description().precision * found.matrix.coeffs().abs();
  return found;
}

}  // namespace

ConstrainedProblem::ConstrainedProblem(std::shared_ptr<VectorFunction> objective,
                                       const BoxL1* box_l1,
                                       const std::vector<Constraint>& constraints, Vector x0,
                                       const Vector& least_steps)
    : limits_(stacked(constraints, &Constraint::lower, -kInfinity),
              stacked(constraints, &Constraint::upper, kInfinity),
              stacked(constraints, &Constraint::kept, false), box_l1, x0.size()),
      x0_(std::move(x0)) {
  blocks_.reserve(constraints.size() + 1);
  blocks_.push_back({std::move(objective), 0, 1});
  for (const Constraint& constraint : constraints) {
    blocks_.push_back(
        {constraint.function, blocks_.back().first + blocks_.back().size, constraint.lower.size()});
  }
  const Index count = blocks_.back().first + blocks_.back().size;
  measured_.setZero(count);
  precision_.resize(count);
  lacks_hessian_.setConstant(count, false);
  has_users_jacobian_.resize(count);
  for (Block& block : blocks_) {
    const VectorFunction::Description& known = block.function->description();
    precision_.segment(block.first, block.size).setConstant(known.precision);
    has_users_jacobian_.segment(block.first, block.size) =
        known.jacobian && !known.trusted_jacobian;
    if (known.jacobian) continue;
    block.differences.emplace(*block.function, x0_.size(), least_steps, block.first == 0);
    is_differenced_ = true;
  }
}

Vector ConstrainedProblem::values(const Vector& x, Asked asked) {
  checkpoint();
  Vector all = Vector::Constant(functions() + x.size(), kNaN);
  all.tail(x.size()) = x;
  if (!all_finite(x)) return all;
  for (const bool linear : {true, false}) {
    for (Block& block : blocks_) {
      if (block.function->description().linear != linear) continue;
      if (block.first == 0 && asked == constraints_alone) {
        all[0] = 0;
      } else {
        all.segment(block.first, block.size) =
            asked == for_step ? block.function->values(x) : block.function->probe(x);
      }
    }
    if (!linear || !limits_.keeps_rows()) continue;
    for (const Hinge& hinge : limits_.hinges()) {
      if (!limits_.is_kept(hinge) || hinge.is_equality()) continue;
      if (hinge.violation(all[hinge.row] - hinge.offset) != 0) return all[0] = kNaN, all;
    }
  }
  return all;
}

ConstrainedProblem::Linearised ConstrainedProblem::assemble(Vector values,
                                                            const std::vector<Slopes>& parts,
                                                            Vector sizes) const {
  Index entries = 0;
  for (const Slopes& part : parts) entries += part.errors.size();
  Slopes all{SparseRows(functions(), x0_.size()), Vector(entries)};
  all.matrix.resizeNonZeros(entries);
  Index row = 0, place = 0;
  for (const auto& [matrix, errors] : parts) {
    std::copy_n(matrix.valuePtr(), errors.size(), all.matrix.valuePtr() + place);
    std::copy_n(matrix.innerIndexPtr(), errors.size(), all.matrix.innerIndexPtr() + place);
    all.errors.segment(place, errors.size()) = errors;
    for (Index i = 1; i <= matrix.rows(); ++i) {
      all.matrix.outerIndexPtr()[++row] = place + matrix.outerIndexPtr()[i];
    }
    place += errors.size();
  }
  return std::make_shared<Linearisation>(std::move(values), std::move(all), std::move(sizes),
                                         measured_, precision_);
}

Vector ConstrainedProblem::linear_values(const Vector& x) const {
  Vector all = Vector::Zero(functions() + x.size());
  all.tail(x.size()) = x;
  for (const Block& block : blocks_) {
    if (block.function->description().linear)
      all.segment(block.first, block.size) = block.function->values(x);
  }
  return all;
}

ConstrainedProblem::Linearised ConstrainedProblem::linearise_linear_rows(const Vector& x,
                                                                         Vector sizes) const {
  std::vector<Slopes> parts;
  for (const Block& block : blocks_) {
    parts.push_back(block.function->description().linear
                        ? exact_slopes(*block.function, x)
                        : Slopes{SparseRows(block.size, x.size()), {}});
  }
  return assemble(linear_values(x), parts, std::move(sizes));
}

ConstrainedProblem::Linearised ConstrainedProblem::linearise(Vector values) {
  const Vector x = values.tail(x0_.size()), sizes = typical_sizes(x, x0_);
  for (Index i = 0; i < functions(); ++i) {
    if (!std::isfinite(values[i])) return culprit_ = {i, false}, nullptr;
  }
  const Vector inward = is_differenced_ && limits_.keeps_rows()
                            ? limits_.inward(*linearise_linear_rows(x, sizes))
                            : Vector();
  ++jacobians_;
  std::vector<Slopes> parts;
  parts.reserve(blocks_.size());
  for (Block& block : blocks_) {
    parts.push_back(block.differences
                        ? block.differences->jacobian({x, sizes, limits_.box_l1(), inward},
                                                      values.segment(block.first, block.size),
                                                      measured_.segment(block.first, block.size))
                        : exact_slopes(*block.function, x));
    if (!parts.back().matrix.coeffs().allFinite()) return culprit_ = {block.first, true}, nullptr;
  }
  Linearised found = assemble(std::move(values), parts, sizes);
  if (!is_near_refinement(*found)) measured_.setZero();
  return all_finite(found->norms) ? found : nullptr;
}

std::optional<Vector> ConstrainedProblem::within_kept_rows(Vector x) {
  for (int count = 0; limits_.keeps_rows(); ++count) {
    // With equal sizes the projection is Euclidean, and so brings x nearer to every feasible point.
    const Linearised at =
        linearise_linear_rows(x, Vector::Constant(x.size(), typical_sizes(x, x0_).maxCoeff()));
    Hinges hinges = limits_.for_projection(*at);
    bool holds = true;
    for (Index k = 0; k < limits_.count(); ++k) {
      const Hinge& limit = limits_[k];
      if (!limits_.is_kept(limit)) {
        hinges[k].least = hinges[k].most = 0;
        continue;
      }
      const double allowed = limit.is_equality() ? kNoiseBand * at->noise[limit.row] : 0;
      holds &= std::abs(limit.violation(at->values[limit.row] - limit.offset)) <= allowed;
    }
    if (holds || count == kMostProjections) break;
    const LocalStep step =
        LocalProgram(*at).solve(1, hinges, at->values, Vector::Zero(limits_.count()));
    if (!step.is_solved()) return {};
    x = limits_.destination(x, step, hinges, 1);
  }
  return x;
}

Point ConstrainedProblem::start(const Vector& x) {
  const Vector first = values(within_kept_rows(x).value_or(x));
  Linearised at = linearise(first);
  if (!at && culprit_.second) {
    Vector beside = x + kBesideCusp * typical_sizes(x, x0_).cwiseProduct(generic_vector(x.size()));
    if (limits_.box_l1()) beside = limits_.box_l1()->project(beside);
    at = linearise(values(within_kept_rows(beside).value_or(x), for_probe));
  }
  if (!at) return {x, Vector(), limits_.objective(first)};
  return limits_.best_point(at);
}

void ConstrainedProblem::add_hessians(const Vector& x, const Vector& weights,
                                      SymmetricMatrix& sum) {
  for (Block& block : blocks_) {
    if (block.size == 0 || lacks_hessian_[block.first]) continue;
    if (!block.function->add_hessian(x, weights.segment(block.first, block.size), sum)) {
      lacks_hessian_.segment(block.first, block.size) = true;
    }
  }
  sum.compress();
}

double ConstrainedProblem::precision(const Linearisation& at) const {
  const Array terms = magnitudes(at);
  const double measured = (terms > 0).select(measured_.array() / terms, 0).maxCoeff();
  return std::clamp(measured, precision_.maxCoeff(),
                    std::max(kWorstPrecision, precision_.maxCoeff()));
}

bool ConstrainedProblem::is_near_refinement(const Linearisation& at) const {
  return refined_at_.size() > 0 && at.length(at.x() - refined_at_) <= kNearRefinement &&
         (magnitudes(at) >= kShrunk * refined_magnitudes_).all();
}

bool ConstrainedProblem::is_rough(const Linearisation& at) const {
  return is_differenced_ && !is_near_refinement(at);
}

Vector ConstrainedProblem::clear_of_limits(const Linearisation& at, double share) const {
  Vector x = at.x();
  if (const Vector inward = limits_.inward(at); inward.size() > 0) x += share * inward;
  const BoxL1* const box = limits_.box_l1();
  if (!box) return x;
  const Vector margins = (share * at.sizes).cwiseMin((box->upper() - box->lower()) / 2);
  return box->project(x.cwiseMax(box->lower() + margins).cwiseMin(box->upper() - margins));
}

ConstrainedProblem::Linearised ConstrainedProblem::refine(const Linearisation& at, bool all) {
  const bool was_here = is_near_refinement(at);
  if (all ? was_here && refined_all_ : !is_rough(at)) return nullptr;
  refined_at_ = at.x(), refined_magnitudes_.setZero(functions()), refined_all_ = all;
  const BoxL1* const box = limits_.box_l1();
  const Vector centre = clear_of_limits(at, 2 * kWidestNoiseSpan);
  for (Block& block : blocks_) {
    if (block.function->description().linear || !(all || block.differences)) continue;
    const auto sample = [&](const Vector& y) {
      return block.function->probe(box ? box->project(y) : y);
    };
    measured_.segment(block.first, block.size) =
        level(noise_samples(sample, centre, kNoiseSpan * at.sizes, kWidestNoiseSpan / kNoiseSpan));
    if (block.differences) block.differences->refine();
  }
  // The new differences give the magnitudes, so that the point itself stays near.
  Linearised refined = linearise(at.values);
  if (refined) refined_magnitudes_ = magnitudes(*refined);
  return refined;
}

void ConstrainedProblem::undo_refinement() {
  refined_at_.resize(0);
  measured_.setZero();
  for (Block& block : blocks_) {
    if (block.differences) block.differences->undo_refinement();
  }
}

}  // namespace largestep
