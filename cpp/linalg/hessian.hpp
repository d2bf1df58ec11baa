// A symmetric matrix H, however it is stored, with solves of H + shift·I on a face: the rows and
// columns of the variables that are not active.
#pragma once

#include <Eigen/SparseCore>
#include <memory>

#include "linalg/types.hpp"

namespace largestep {

using SparseMatrix = Eigen::SparseMatrix<double, Eigen::ColMajor, Index>;
using SparseRows = Eigen::SparseMatrix<double, Eigen::RowMajor, Index>;
using Triplets = std::vector<Eigen::Triplet<double, Index>>;

// A dense Hessian and its factor are cheap up to the first size, and bearable up to the second.
inline constexpr Index kSmallProblem = 100, kLargestDense = 2000;

// What rounding may have taken from a diagonal entry, relative to it so that scales do not matter.
inline constexpr double kJitter = 1e-13;

// Conjugate gradients end after d steps in exact arithmetic; rounding delays them severalfold.
inline Index most_krylov_steps(Index size) { return std::min<Index>(20 * size + 50, 20000); }

class Hessian {
 public:
  virtual ~Hessian() = default;

  virtual Vector apply(const Vector& v) = 0;

  // Direct: solve() inverts H + shift·I. Otherwise it is only a preconditioner for it.
  virtual bool direct() const = 0;

  // Chooses the face of the next factorisation. solve() gives zeros for the active variables.
  void set_active(const Mask& active);
  // Empty if there are none.
  const Mask& active() const { return active_; }
  Vector apply_on_face(const Vector& v) { return cleared(apply(v), active_); }

  // Prepares solve(). False if H + shift·I is indefinite by more than its errors explain.
  // Given `weights`, they are the diagonal that stands for I, and shift() is NaN.
  bool factor(double shift, const Vector& weights = {});
  // The same for H + diag(added), with no allowance for rounding.
  bool factor_plus(const Vector& added) {
    shift_ = kNaN;
    added_ = added;
    face_is_new_ = !factor_with(added);
    return !face_is_new_;
  }
  // The last of those again, if the face has changed since.
  bool refactor();
  virtual void solve(Vector& b) const = 0;
  virtual void solve_columns(MatrixRef b) const;
  // |H|·v, entry by entry, for a direct Hessian; or about that, if it has no entries.
  virtual Vector absolute_times(const Vector& v) const { return fully_coupled_times(v); }
  // About what that would be if each entry were as large as the diagonal allows.
  Vector fully_coupled_times(const Vector& v) const;

  // All the entries, if they are stored densely; otherwise null.
  virtual const Matrix* entries() { return nullptr; }
  // The lower triangle, if it is stored as a sparse matrix; otherwise null.
  virtual const SparseMatrix* sparse_entries() { return nullptr; }

  // The shift of the factorisation at hand, or NaN.
  double shift() const { return shift_; }
  // What that factorisation adds to the diagonal.
  const Vector& added() const { return added_; }
  // Empty when unknown.
  const Vector& diagonal() const { return diagonal_; }
  // The error of each diagonal entry, if it comes from differences; empty otherwise.
  const Vector& error_bounds() const { return error_bounds_; }
  void set_error_bounds(Vector error_bounds) { error_bounds_ = std::move(error_bounds); }
  // If this only stands for a Hessian: the most by which it may overstate a curvature.
  double overstatement = 1;
  // At least ‖H‖₂ for a direct Hessian, and not finite if an entry is not.
  double norm_bound() const { return norm_bound_; }

 protected:
  // Factorises H + diag(added).
  virtual bool factor_with(const Vector& added) = 0;

  Vector diagonal_, error_bounds_;
  double norm_bound_ = 0;

 private:
  Vector added_;
  Mask active_;
  bool face_is_new_ = false;  // Or its factorisation failed.
  double shift_ = kNaN;
  double jitter_ = kJitter;
};

// Both read the lower triangle. A sparse matrix is factorised if its factor stays sparse, made
// dense if it is small or `fits_dense`, and left to Krylov iteration otherwise.
std::unique_ptr<Hessian> dense_hessian(Matrix lower);
std::unique_ptr<Hessian> sparse_hessian(SparseMatrix lower, bool fits_dense = false);

inline bool is_stored(Hessian& hessian) { return hessian.entries() || hessian.sparse_entries(); }
// a + weight·b + diag(added), for two that are stored. `added` may be empty.
std::unique_ptr<Hessian> stored_sum(Hessian& a, double weight, Hessian& b,
                                    const Vector& added = {});
// a + diag(added), with a face and a factorisation of its own.
inline std::unique_ptr<Hessian> stored_copy(Hessian& a, const Vector& added = {}) {
  return stored_sum(a, 0, a, added);
}

// Known by its products. The diagonal, which may be approximate, preconditions it. If that is
// empty, the `guess` does, which serves for nothing else and may be empty too.
std::unique_ptr<Hessian> operator_hessian(VectorMap product, Vector diagonal, Vector guess = {});

// S·H·S for S = diag(scale). It shares H's factorisation.
std::unique_ptr<Hessian> scaled_hessian(std::shared_ptr<Hessian> plain, Vector scale);

}  // namespace largestep
