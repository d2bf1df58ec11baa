cmake_minimum_required(VERSION 3.20)
project(largestep LANGUAGES CXX)

option(LARGESTEP_WERROR "Treat compiler warnings as errors" OFF)
option(LARGESTEP_AVX2 "On x86-64, build a second module for AVX2" ON)
option(LARGESTEP_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

# The pinned cmeel-eigen package holds the headers. Set EIGEN_INCLUDE_DIR to use another copy.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import sys; print(';'.join(filter(None, sys.path)), end='')"
  OUTPUT_VARIABLE python_path)
string(REPLACE "\\" "/" python_path "${python_path}")
find_path(EIGEN_INCLUDE_DIR Eigen/Core PATHS ${python_path}
          PATH_SUFFIXES cmeel.prefix/include/eigen3 NO_DEFAULT_PATH REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS cpp/*.cpp)
set_source_files_properties(cpp/linalg/processor.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

if(MSVC)
  add_compile_options(/utf-8 /bigobj /permissive- /W2 $<$<BOOL:${LARGESTEP_WERROR}>:/WX>)
  set(avx2 /arch:AVX2)
  set(avx512 /arch:AVX512)
else()
  # The two -fno flags let loops with sqrt or a comparison vectorise; they change no result.
  add_compile_options(-Wall -Wextra -fno-math-errno -fno-trapping-math
                      $<$<BOOL:${LARGESTEP_WERROR}>:-Werror>)
  set(avx2 -mavx2 -mfma)
  set(avx512 ${avx2} -mavx512f)

  # Intel's Skylake family does not cache a jump that crosses a 32-byte line. Without padding, where
  # the short sparse loops happen to land changes a fit's time by a fifth.
  include(CheckCXXCompilerFlag)
  set(pad_jumps -Wa,-mbranches-within-32B-boundaries)
  check_cxx_compiler_flag(${pad_jumps} CAN_PAD_JUMPS)
  if(CAN_PAD_JUMPS)
    add_compile_options(${pad_jumps})
  endif()
endif()

if(LARGESTEP_SANITIZE)
  set(sanitize -fsanitize=address,undefined -fno-sanitize-recover=all)
  add_compile_options(${sanitize} -O1 -g1 -UNDEBUG)
  add_link_options(${sanitize})
endif()

function(set_up target)
  target_compile_features(${target} PRIVATE cxx_std_17)
  target_include_directories(${target} PRIVATE cpp)
  target_include_directories(${target} SYSTEM PRIVATE ${EIGEN_INCLUDE_DIR})
  target_compile_definitions(${target} PRIVATE EIGEN_MPL2_ONLY EIGEN_DONT_PARALLELIZE)
  target_compile_options(${target} PRIVATE ${ARGN})
endfunction()

# One module for each instruction set, so that no template is merged across them.
function(add_core name)
  pybind11_add_module(${name} MODULE NO_EXTRAS ${sources})
  set_up(${name} ${ARGN})
  target_compile_definitions(${name} PRIVATE LARGESTEP_MODULE=${name}
    LARGESTEP_COMPILER="${CMAKE_CXX_COMPILER_ID} ${CMAKE_CXX_COMPILER_VERSION}")
  target_link_libraries(${name} PRIVATE Threads::Threads)
  install(TARGETS ${name} LIBRARY DESTINATION largestep/_base)
endfunction()

add_core(_core_baseline)

# GCC for Windows does not align the stack for vectors of over 16 bytes.
if(LARGESTEP_AVX2 AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64"
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64"
   AND NOT (MINGW AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU"))
  add_core(_core_avx2 ${avx2})
  # Eigen has another name here, so that the linker cannot merge its functions with the module's.
  add_library(wide_tiles OBJECT cpp/linalg/tiles.cpp)
  set_up(wide_tiles ${avx512})
  target_compile_definitions(wide_tiles PRIVATE Eigen=WideEigen)
  # GCC 12 warns of its own AVX-512 header. The modules compile the same file with the warning on.
  target_compile_options(wide_tiles PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
  set_target_properties(wide_tiles PROPERTIES POSITION_INDEPENDENT_CODE ON
                                              CXX_VISIBILITY_PRESET hidden)
  target_link_libraries(_core_avx2 PRIVATE wide_tiles)
  target_compile_definitions(_core_avx2 PRIVATE LARGESTEP_WIDE_TILES)
endif()
