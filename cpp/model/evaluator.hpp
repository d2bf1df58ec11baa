#pragma once

#include <memory>

#include "model/taylor_model.hpp"

namespace largestep {

// One run's access to the objective. It picks the form of the Hessian, counts the work, and
// watches for evidence that Φ is not convex.
class Evaluator final : public Function {
 public:
  struct Counts {
    long evaluations = 0, matrices = 0, products = 0, models = 0;
  };

  Evaluator(Oracle& oracle, int order)
      : oracle_(oracle), order_(order), effects_(box_l1() ? oracle.effects() : Vector()) {}
  // On a part of another problem's objective, whose work it adds to.
  Evaluator(Oracle& part, Evaluator& whole)
      : oracle_(part), order_(whole.order_), counts_(whole.counts_) {}
  Evaluator(const Evaluator&) = delete;

  int order() const { return order_; }
  const Oracle& oracle() const { return oracle_; }
  Capabilities capabilities() const { return oracle_.capabilities(); }
  Properties properties() const { return oracle_.properties(); }
  Costs costs() const { return oracle_.costs(); }
  // Not if Φ is known to be convex, nor if the errors of differences could look like evidence.
  bool watches_convexity() const { return capabilities().gradient && !properties().convex; }
  // Empty if there are no working sets.
  const Vector& effects() const { return effects_; }
  const Counts& counts() const { return counts_; }
  void count_evaluation() { ++counts_.evaluations; }

  double evaluate(const Vector& x, Vector& gradient, double ceiling) override;
  const BoxL1* box_l1() const override { return oracle_.box_l1(); }

  // An evaluation of the smooth part that stands for a product with the Hessian.
  Point difference_at(Vector x) {
    ++counts_.products;
    return largestep::evaluate(*this, nullptr, std::move(x));
  }
  // The variables that would stay on their breakpoints if the gradient were off by `doubt`, and by
  // its own error. Empty without a term.
  Mask strictly_active(const Point& point, const Vector& error_bounds);
  // Gives the point a better gradient, if the error of its own matters along the step.
  bool sharpen(Point& point, const Vector& step);
  double value_noise(double value) { return oracle_.value_noise(value); }
  Vector curvatures() { return oracle_.curvatures(); }

  // Both return the last one again if it fits. Rough may be answered with exact.
  std::shared_ptr<TaylorModel> model(const Point& centre, Accuracy accuracy,
                                     bool want_matrix = false);
  std::shared_ptr<Hessian> hessian(const Vector& x, Accuracy accuracy, bool want_matrix = false);
  // The last of those, wherever it was formed; may be null.
  const std::shared_ptr<Hessian>& last_hessian() const { return hessian_; }
  // The Hessian's products alone, which are not kept.
  std::shared_ptr<Hessian> products(const Vector& x);
  // Drops them, after the objective's derivatives have changed.
  void forget();

  bool has_hessian_at(const Vector& x) const { return hessian_ && hessian_at_ == x; }
  // The form of the next Hessian, and what it and its solve will cost, in evaluations.
  bool prefers_matrix(Accuracy accuracy = Accuracy::rough) const;
  double hessian_cost() const;
  // Beyond so many, a Krylov solve should give way to a matrix.
  double affordable_products() const;
  // Whether any Hessian has been asked for far more products than there are unknowns.
  bool krylov_has_struggled() const { return is_too_many(most_products_); }

  bool seen_nonconvex() const { return nonconvex_; }
  // Reports that the model's Hessian has an eigenvalue at or below −curvature.
  void note_negative_curvature(TaylorModel& model, double curvature);
  // Looks for such an eigenvalue, at the price of a factorisation.
  void probe_curvature(TaylorModel& model);

 private:
  bool is_too_many(long products) const { return products > 2 * oracle_.dim(); }
  double matrix_cost(Accuracy accuracy) const;
  VectorMap counted(VectorMap product);
  double curvature_noise(TaylorModel& model);
  void compare_with_last(const Vector& x, double value, const Vector& gradient);

  Oracle& oracle_;
  int order_;
  Vector effects_;
  Counts own_counts_;
  Counts& counts_ = own_counts_;

  std::shared_ptr<TaylorModel> model_;
  std::shared_ptr<Hessian> hessian_;
  Vector hessian_at_;
  Accuracy accuracy_ = Accuracy::exact;
  bool chose_products_ = false;  // For that Hessian, in place of a matrix.
  long recent_products_ = 0;     // With the last Hessian that was only products.
  long most_products_ = 0;       // With any such Hessian.

  bool has_used_structure_ = false;  // Krylov iteration would then be a step back.

  Point last_;
  double first_value_ = kNaN;
  double largest_curvature_ = 0;
  bool nonconvex_ = false;
};

}  // namespace largestep
