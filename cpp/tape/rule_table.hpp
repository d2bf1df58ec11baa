// The rule of each elementwise operation, made from its formula.
#pragma once

#include <string_view>
#include <vector>

#include "tape/rule.hpp"

namespace largestep {

const std::vector<Rule>& all_rules();
const Rule& rule_named(std::string_view name);

}  // namespace largestep
