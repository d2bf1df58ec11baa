// Compiled apart, since windows.h makes macros of common words.
#include "linalg/processor.hpp"

#ifdef _WIN32
#include <windows.h>
#endif

namespace largestep {

#ifdef _WIN32
// Older headers lack the names of these two features. Windows has none for FMA, which came with
// AVX2.
constexpr DWORD kAvx2 = 40, kAvx512 = 41;
bool has_avx2() { return IsProcessorFeaturePresent(kAvx2); }
bool has_avx512() { return IsProcessorFeaturePresent(kAvx512); }
#elif defined(__x86_64__)
bool has_avx2() { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }
bool has_avx512() { return __builtin_cpu_supports("avx512f"); }
#else
bool has_avx2() { return false; }
bool has_avx512() { return false; }
#endif

}  // namespace largestep
