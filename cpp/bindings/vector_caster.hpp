// How a Vector passes to and from NumPy. pybind11's own caster serves any Eigen type, and makes two
// arrays for each argument, which shows in a solve of a few variables.
#pragma once

#include <pybind11/eigen.h>

#include "linalg/types.hpp"

namespace largestep {

// NumPy copies an array that is not yet of this form. One that views a byte buffer, as Dask's do
// after a transfer, may start at any address.
template <class Scalar>
using AlignedArray =
    pybind11::array_t<Scalar, pybind11::array::c_style | pybind11::array::forcecast |
                                  int{pybind11::detail::npy_api::NPY_ARRAY_ALIGNED_}>;
using DoubleArray = AlignedArray<double>;

inline DoubleArray to_array(const Vector& v) {
  DoubleArray copy(v.size());
  std::copy_n(v.data(), v.size(), copy.mutable_data());
  return copy;
}

}  // namespace largestep

template <>
struct pybind11::detail::type_caster<largestep::Vector> {
  PYBIND11_TYPE_CASTER(largestep::Vector, const_name("numpy.ndarray"));

  bool load(handle source, bool /*convert*/) {
    const auto array = largestep::DoubleArray::ensure(source);
    if (!array || array.ndim() != 1) return false;
    value = largestep::Vector::Map(array.data(), array.size());
    return true;
  }

  static handle cast(largestep::Vector&& v, return_value_policy /*policy*/, handle /*owner*/) {
    return largestep::to_array(v).release();
  }

  // A member is read in place, through a view that keeps its owner alive.
  static handle cast(const largestep::Vector& v, return_value_policy policy, handle owner) {
    if (policy != return_value_policy::reference_internal) return largestep::to_array(v).release();
    largestep::DoubleArray view(v.size(), v.data(), owner);
    array_proxy(view.ptr())->flags &= ~npy_api::NPY_ARRAY_WRITEABLE_;
    return view.release();
  }
};
