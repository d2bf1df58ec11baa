cmake_minimum_required(VERSION 3.20)
project(largestep LANGUAGES CXX)

option(LARGESTEP_WERROR "Treat compiler warnings as errors" OFF)
option(LARGESTEP_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR WIN32)
  message(FATAL_ERROR "largestep needs GCC or Clang on a POSIX system.")
endif()

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)

# The pinned cmeel-eigen package holds the headers. Set EIGEN_INCLUDE_DIR to use another copy.
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import sys; print(';'.join(filter(None, sys.path)), end='')"
  OUTPUT_VARIABLE python_path)
find_path(EIGEN_INCLUDE_DIR Eigen/Core PATHS ${python_path}
          PATH_SUFFIXES cmeel.prefix/include/eigen3 NO_DEFAULT_PATH REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS cpp/*.cpp)

# Intel's Skylake family does not cache a jump that crosses a 32-byte line. Without padding, where
# the short sparse loops happen to land changes a fit's time by a fifth.
include(CheckCXXCompilerFlag)
set(pad_jumps -Wa,-mbranches-within-32B-boundaries)
check_cxx_compiler_flag(${pad_jumps} CAN_PAD_JUMPS)
if(CAN_PAD_JUMPS)
  add_compile_options(${pad_jumps})
endif()

# One module for each instruction set, so that no template is merged across them.
function(add_core name)
  pybind11_add_module(${name} MODULE NO_EXTRAS ${sources})
  target_compile_features(${name} PRIVATE cxx_std_17)
  target_include_directories(${name} PRIVATE cpp)
  target_include_directories(${name} SYSTEM PRIVATE ${EIGEN_INCLUDE_DIR})
  target_compile_definitions(${name} PRIVATE LARGESTEP_MODULE=${name} EIGEN_MPL2_ONLY
                                             EIGEN_DONT_PARALLELIZE)
  # The two -fno flags let loops with sqrt or a comparison vectorise; they change no result.
  target_compile_options(${name} PRIVATE -Wall -Wextra -fno-math-errno -fno-trapping-math ${ARGN})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(LARGESTEP_WERROR)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(LARGESTEP_SANITIZE)
    set(sanitize -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitize} -O1 -g1 -UNDEBUG)
    target_link_options(${name} PRIVATE ${sanitize})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION largestep/_base)
endfunction()

add_core(_core_baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_core(_core_avx2 -mavx2 -mfma)
endif()
