// The hints that each compiler spells in its own way. None changes a result.
#pragma once

#if defined(_MSC_VER) && !defined(__clang__)
#include <intrin.h>
#define LARGESTEP_INLINE __forceinline
#define LARGESTEP_UNROLL(count)
#else
#define LARGESTEP_INLINE [[gnu::always_inline]] inline
#define LARGESTEP_PRAGMA(text) _Pragma(#text)
#define LARGESTEP_UNROLL(count) LARGESTEP_PRAGMA(GCC unroll count)
#endif

namespace largestep {

// Into the second-level cache. The address need not be valid.
LARGESTEP_INLINE void prefetch([[maybe_unused]] const void* address) {
#if defined(__GNUC__) || defined(__clang__)
  __builtin_prefetch(address, 0, 2);
#elif defined(_M_X64)
  _mm_prefetch(static_cast<const char*>(address), _MM_HINT_T1);
#endif
}

}  // namespace largestep
