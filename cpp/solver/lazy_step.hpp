// Looks for a step of the framework on an old Hessian: quasi-Newton steps on the proximal function,
// from that factorisation and the secant pairs since. True gradients alone certify the step.
#pragma once

#include <deque>

#include "hessian/lbfgs.hpp"
#include "linesearch/line_search.hpp"
#include "solver/large_step.hpp"
#include "solver/proximal_function.hpp"

namespace largestep {

// A λ that needs more steps is better reached from a nearer ṽ.
inline constexpr int kMostLazySteps = 20;

// The λ nearest to the wanted one for which the error inequality holds, or NaN if there is none.
double certified_lambda(const Metric& metric, const Vector& w, const Vector& h, double eps,
                        double wanted, double sigma);

class LazySearch final : private ProximalFunction {
 public:
  // One that `borrows` forms no Hessian. It reads the evaluator's last, and leaves that as it is.
  LazySearch(Evaluator& evaluator, double sigma, bool borrows);

  // Between these two it forms at most one Hessian. end() gives the lowest point that it has
  // evaluated or was offered, or x.
  void begin(const Point& x);
  Point end();
  void offer(const Point& point);
  void count_trial(const Point& point) { ++evaluations_, offer(point); }
  const Point& lowest() const { return lowest_; }
  const Point& last_trial() const { return last_; }

  // Aims at λ. Returns the first point that meets the error inequality with at least that, or else
  // the one that meets it with the largest λ, which is zero if none does.
  LargeStep run(const Metric& metric, const Point& from, const Vector& v_tilde, double lambda,
                double gradient_tolerance);

  // The Hessian in use, after renewing it at the point if that is due. Null if there is none to
  // borrow.
  const std::shared_ptr<Hessian>& hessian_near(const Point& point);
  void adopt(std::shared_ptr<Hessian> hessian);
  // Whether a metric that was made from that Hessian should serve for another sequence.
  bool has_recent_metric() const { return metric_at_ >= 0 && !is_worth_factorising(metric_at_); }
  void note_new_metric() { metric_at_ = evaluations_; }

 private:
  struct Secant {
    Vector step, change;  // The second is that of Φ's own gradient, and so serves every λ and ṽ.
  };

  double evaluate(const Vector& x, Vector& gradient, double ceiling) override;
  bool hessian_is_due() const;
  bool is_worth_factorising(long since) const;
  Vector model_step(const Metric& metric, const Point& plain, const Point& point, double lambda,
                    double gradient_tolerance, Lbfgs& lbfgs);
  std::shared_ptr<Hessian> factorise(const Metric& metric, const Point& point, double lambda);
  void recall(const Metric& metric, const Point& point, double lambda, Lbfgs& lbfgs);
  void remember(const Point& from, const Point& to);

  Evaluator& evaluator_;
  const double sigma_;
  const bool borrows_;
  LineSearch search_;
  Point lowest_;
  std::shared_ptr<Hessian> hessian_;
  std::deque<Secant> secants_;
  std::shared_ptr<Hessian> factorised_;  // That Hessian plus M/λ, for some earlier λ and M.
  // Evaluations since the Hessian, and that count at the factorisation and at the metric. The last
  // is negative if there is no metric from this Hessian.
  long evaluations_ = 0, factorised_at_ = 0, metric_at_ = -1;
  bool may_renew_ = false;
  double last_length_ = 0;
};

}  // namespace largestep
