// The one termination test, for every method. It looks at a point and gives a verdict. It never
// moves the iterate: a better point that it happens to see is only a suggestion.
#pragma once

#include <set>

#include "reformulate/reformulation.hpp"
#include "termination/convergence.hpp"
#include "termination/diagnosis.hpp"
#include "termination/optimality.hpp"
#include "termination/progress.hpp"

namespace largestep {

class Termination {
 public:
  // A method that `descends` says when it is out of steps, and follows suggestions. The
  // `constraints` may be null.
  Termination(Evaluator& evaluator, const Point& start, Criteria criteria, bool descends,
              ConstrainedProblem* constraints = nullptr);

  Verdict check(const Point& point, const Arrival& arrival);
  // Keeps the point if it is the best so far.
  void remember(const Point& point);

  const Criteria& criteria() const { return criteria_; }
  const Point& start() const { return start_; }
  // Null without constraints.
  const OptimalityTest* optimality() const { return optimality_.get(); }
  // The answer: the best point seen, or the one that passed the test. With constraints, where a
  // lower point need not be better, it is the last one.
  const Point& best() const { return best_; }
  // After a failure: whether Φ only levels off along the last step on which it clearly fell.
  Verdict tail_beyond_best();

 private:
  double tie(const Point& point) const;
  std::optional<Point> remeasured(const Point& point, bool curvature);
  Verdict watched(Verdict verdict, const Point& point);
  Verdict test_gradient(const Point& point);
  Verdict test_step(const Point& point, const Arrival& arrival);
  Vector suggest(Neighbourhood& here, const ConvergenceTest& test);
  Verdict give_up_or_wait(bool failed);

  Evaluator& evaluator_;
  const Point start_;
  const Criteria criteria_;
  const bool descends_;
  Progress progress_;
  DivergenceWatch divergence_;
  std::unique_ptr<OptimalityTest> optimality_;
  Point best_;
  Vector last_fall_;
  double noise_ = 0, last_decrease_ = kInfinity;
  std::vector<Vector> stuck_at_;  // Where new differences gave a stuck run another try.
  // Of the earlier suggestions: the last lower value, the error at the last Newton step, and the
  // sets of variables that were put to zero.
  double last_lower_ = kInfinity, last_error_ = kInfinity;
  std::set<Indices> zeroed_;
};

}  // namespace largestep
