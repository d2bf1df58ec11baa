#pragma once

#include "linesearch/line_search.hpp"

namespace largestep {

// For a gradient that costs many values: finds the minimum along the line by parabolas, starting at
// from + t·direction, and takes one gradient there. The fall must be well above the noise of Φ.
LineSearch::Result search_by_values(Function& function, const Point& from, const Vector& direction,
                                    double t, double reach, double noise);

}  // namespace largestep
