// What the processor offers and the operating system allows. False on all but x86-64.
#pragma once

namespace largestep {

bool has_avx2();  // With FMA.
bool has_avx512();

}  // namespace largestep
