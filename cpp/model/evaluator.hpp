#pragma once

#include <memory>

#include "model/convexity_watch.hpp"

namespace largestep {

// One run's access to the oracle. It counts the work, and chooses and keeps the Hessian's form.
class Evaluator final : public Function {
 public:
  struct Counts {
    long evaluations = 0, matrices = 0, products = 0, models = 0;
  };

  Evaluator(Oracle& oracle, int order, std::optional<bool> has_minimiser = {})
      : oracle_(oracle),
        order_(order),
        has_minimiser_(has_minimiser),
        effects_(box_l1() ? oracle.effects() : Vector()) {}
  // On a part of another evaluator's oracle, whose work it adds to.
  Evaluator(Oracle& part, Evaluator& whole)
      : oracle_(part),
        order_(whole.order_),
        has_minimiser_(whole.has_minimiser_),
        counts_(whole.counts_) {}
  Evaluator(const Evaluator&) = delete;

  int order() const { return order_; }
  Oracle& oracle() const { return oracle_; }
  Capabilities capabilities() const { return oracle_.capabilities(); }
  Properties properties() const;
  Costs costs() const { return oracle_.costs(); }
  ConvexityWatch& convexity() { return convexity_; }
  // Empty if there are no working sets.
  const Vector& effects() const { return effects_; }
  const Counts& counts() const { return counts_; }
  void count_evaluation() { ++counts_.evaluations; }

  const BoxL1* box_l1() const override { return oracle_.box_l1(); }
  // The Hessian stays, but a model includes the bounds and l1.
  void set_box_l1(std::shared_ptr<const BoxL1> box_l1) {
    oracle_.set_box_l1(std::move(box_l1));
    model_.reset();
  }
  // These four are the oracle's.
  double evaluate(const Vector& x, Vector& gradient, double ceiling) override;
  double probe(const Vector& x, Vector& gradient, double ceiling);
  double value_noise(double value);
  bool refine(const Vector& x, bool curvature);

  // An evaluation of the smooth part that stands for a product with the Hessian.
  Point difference_at(Vector x) {
    ++counts_.products;
    return largestep::evaluate(*this, nullptr, std::move(x));
  }
  // Gives the point a better gradient, if the error of its own matters along the step.
  bool sharpen(Point& point, const Vector& step);

  // Both return the last one again if it fits. Rough may be answered with exact.
  std::shared_ptr<TaylorModel> model(const Point& centre, Accuracy accuracy,
                                     bool want_matrix = false);
  std::shared_ptr<Hessian> hessian(const Vector& x, Accuracy accuracy, bool want_matrix = false);
  // The last of those, wherever it was formed; may be null.
  const std::shared_ptr<Hessian>& last_hessian() const { return hessian_; }
  // The Hessian's products alone, which are not kept.
  std::shared_ptr<Hessian> products(const Vector& x);
  // Of the Hessian's diagonal. It preconditions products that bring none.
  void set_diagonal_guess(Vector guess) { diagonal_guess_ = std::move(guess); }
  // Drops them, after the oracle's derivatives have changed.
  void forget();

  bool has_hessian_at(const Vector& x) const { return hessian_ && hessian_at_ == x; }
  // The form of the next Hessian, and what it and its solve will cost, in evaluations.
  bool prefers_matrix(Accuracy accuracy = Accuracy::rough) const;
  double hessian_cost() const;
  // Beyond so many, a Krylov solve should give way to a matrix.
  double affordable_products() const;
  // Whether any Hessian has been asked for far more products than there are unknowns.
  bool krylov_has_struggled() const { return is_too_many(most_products_); }

 private:
  bool is_too_many(long products) const { return products > 2 * oracle_.dim(); }
  double matrix_cost(Accuracy accuracy) const;
  VectorMap counted(VectorMap product);
  double observe(const Vector& x, double value, const Vector& gradient);

  Oracle& oracle_;
  int order_;
  std::optional<bool> has_minimiser_;
  ConvexityWatch convexity_{oracle_};
  Vector effects_;
  Counts own_counts_;
  Counts& counts_ = own_counts_;

  std::shared_ptr<TaylorModel> model_;
  std::shared_ptr<Hessian> hessian_;
  Vector hessian_at_, diagonal_guess_;
  Accuracy accuracy_ = Accuracy::exact;
  bool chose_products_ = false;  // For that Hessian, in place of a matrix.
  long recent_products_ = 0;     // With the last Hessian that was only products.
  long most_products_ = 0;       // With any such Hessian.

  bool has_used_structure_ = false;  // Krylov iteration would then be a step back.
};

}  // namespace largestep
