// Measurements of Φ around one point. They may land outside the domain, where they give NaN.
#pragma once

#include "model/evaluator.hpp"
#include "termination/rays.hpp"

namespace largestep {

class Neighbourhood final : public Function {
 public:
  // Both points must outlive it.
  Neighbourhood(Evaluator& evaluator, const Point& point, const Point& start);

  double evaluate(const Vector& x, Vector& gradient, double ceiling) override {
    return evaluator.probe(x, gradient, ceiling);
  }
  const BoxL1* box_l1() const override { return evaluator.box_l1(); }

  double margin() const { return kClearly * noise; }
  bool is_differenced() const { return !errors.isZero(0); }
  Vector travelled() const { return point.x - start.x; }
  // The part of a direction that no bound ever stops.
  Vector unbounded_part(const Vector& direction) const;
  // The nearest point of the box.
  Vector inside(const Vector& x) const { return box_l1() ? box_l1()->project(x) : x; }

  double smooth_value(const Vector& x);
  Vector smooth_gradient(const Vector& x);
  // With bounds and l1, at the nearest point of the box.
  double value(const Vector& x);
  // Of the smooth function that the whole one is on the point's face.
  Vector face_gradient(const Vector& x);
  // Their margin is no less than this.
  Rays rays(double least_margin = 0);
  Rays smooth_rays(double least_margin);

  // `step` is Newton's, or empty. The first raises `noise`, and says whether it did.
  bool measure_noise(const Vector& step);
  // Columns that each look like the gradient's error.
  Matrix gradient_noise(const Vector& step = {});
  bool gradient_is_noise(double gradient_norm);
  // Of a differenced gradient. It does not count where a variable stays active in spite of it.
  double gradient_error() const;
  // The variables with no slope, if Φ stays the same when they move.
  Mask idle_variables();

  Evaluator& evaluator;
  const Point &point, &start;
  const Mask active;    // Empty without bounds and l1.
  const Vector errors;  // Of a differenced gradient; empty otherwise.
  double noise;         // Of a difference of two values.

 private:
  Vector with_terms_of_face(const Vector& smooth) const;
  Vector gradient_short_of_wall(const Vector& x);
  Matrix sample(const VectorMap& function, const Vector& step) const;
  Vector on_face(const Vector& x) const { return box_l1() ? Vector(active.select(point.x, x)) : x; }
};

}  // namespace largestep
