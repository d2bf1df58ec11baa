// The core's kernels against plain loops, without Python, for machines that can only be emulated.
// `.ci/cross` builds and runs it.
#include <cstdio>
#include <random>

#include "linalg/cholesky.hpp"
#include "linalg/runtime.hpp"
#include "linalg/tiles.hpp"
#include "oracle/losses.hpp"
#include "oracle/scalar_model.hpp"
#include "solver/descent.hpp"

namespace largestep {
namespace checks {

int made = 0, failed = 0;

Matrix drawn(Index rows, Index columns) {
  static std::minstd_rand source;
  // Few digits, so that single precision holds them exactly.
  return Matrix::NullaryExpr(rows, columns, [] { return double(source() % 2001) / 1024 - 1; });
}

Matrix plain_product(const Matrix& a, const Matrix& b) {
  Matrix product = Matrix::Zero(a.rows(), b.cols());
  for (Index i = 0; i < a.rows(); ++i) {
    for (Index j = 0; j < b.cols(); ++j) {
      for (Index k = 0; k < a.cols(); ++k) product(i, j) += a(i, k) * b(k, j);
    }
  }
  return product;
}

Matrix lower(const Matrix& a) { return a.triangularView<Eigen::Lower>(); }

void expect(const char* what, const Matrix& found, const Matrix& expected, double share = 1e-12) {
  const double error = (found - expected).norm();
  ++made;
  if (error <= share * expected.norm()) return;
  ++failed;
  std::printf("%s is off by %g of %g\n", what, error, expected.norm());
}

void check_design(const Design& design, const Matrix& x) {
  for (const Index outputs : {1, 2, 4, 11}) {
    const Matrix v = drawn(x.cols(), outputs), r = drawn(x.rows(), outputs);
    expect("X v", design.times(v.reshaped()), plain_product(x, v));
    expect("X' r", design.transpose_times(r), plain_product(x.transpose(), r).reshaped());
    expect("squares", design.times(v.reshaped(), Entries::squared),
           plain_product(x.cwiseAbs2(), v));
  }
  const Vector weights = drawn(x.rows(), 1).cwiseAbs();
  expect("the Gram matrix", lower(design.gram(rows_with_weight(weights))),
         lower(plain_product(x.transpose(), weights.asDiagonal() * x)));
}

template <class Scalar>
void check_layouts(Index rows, Index columns) {
  const Matrix x = (drawn(rows, columns).array() > 0).select(drawn(rows, columns), 0);
  const Eigen::MatrixX<Scalar> by_columns = x.cast<Scalar>(), by_rows = by_columns.transpose();
  check_design(*dense_design(by_columns.data(), rows, columns, 1, rows, false), x);
  check_design(*dense_design(by_rows.data(), rows, columns, columns, 1, false), x);
  const Eigen::SparseMatrix<Scalar, Eigen::RowMajor, std::int32_t> csr = by_columns.sparseView();
  check_design(*sparse_design(csr.valuePtr(), csr.innerIndexPtr(), csr.outerIndexPtr(), rows,
                              columns, false),
               x);
}

void check_cholesky(Index size) {
  const Matrix root = drawn(size, 2 * size), a = plain_product(root, root.transpose());
  Matrix factor = a;
  factor_cholesky(factor);
  expect("L L'", plain_product(lower(factor), lower(factor).transpose()), a);
}

void check_losses() {
  const Block z = 30 * drawn(kMostBlockRows, 1).array(), y = Block::Ones(z.size());
  const auto ratio = [&](const Block& found, auto formula) -> Matrix {
    return found / z.unaryExpr(formula);
  };
  Block value, slope;
  LogisticLoss{}.evaluate(z, y, value, slope);
  expect("exp", ratio(exp_block(z), [](double t) { return std::exp(t); }), y, 1e-15);
  expect("log-loss", ratio(value, [](double t) { return std::log1p(std::exp(-t)); }), y, 1e-15);
  expect("its slope", ratio(slope, [](double t) { return -1 / (1 + std::exp(t)); }), y, 1e-15);
}

// A whole descent, to Poisson coefficients that fit their targets exactly.
void check_a_fit(Index rows, Index columns) {
  const Matrix x = drawn(rows, columns);
  const Vector truth = drawn(columns, 1) / 4, weights = Vector::Ones(rows);
  const Vector y = plain_product(x, truth).unaryExpr([](double z) { return std::exp(z); });
  const RowData data{dense_design(x.data(), rows, columns, 1, rows, false),
                     x.colwise().squaredNorm(),
                     {y.data(), rows},
                     {weights.data(), rows},
                     {nullptr, 0},
                     Vector::Zero(1)};
  ScalarModel<PoissonLoss> model(data, {});
  Evaluator evaluator(model, 2);
  Point point = evaluate(evaluator, Vector::Zero(columns));
  const double tolerance = 1e-9;
  Descent descent(evaluator, point, {tolerance, 1e-8, false}, least_sizes(point.x));
  for (int count = 0; count < 200 && point.gradient_norm > tolerance; ++count) descent.step(point);
  expect("the fit", point.x, truth, 1e-9);
}

#ifdef EIGHT_LANES
// The tiles for AVX-512, whatever this processor has.
void check_wide_tiles(Index count, Index length, Index outputs) {
  const Matrix x = drawn(length, count), v = drawn(length, outputs), r = drawn(count, outputs);
  const Lines<double> lines{x.data(), count, length, length, 0};
  for (const bool dot : {true, false}) {
    const Matrix& in = dot ? v : r;
    Matrix out = Matrix::Zero(dot ? count : length, outputs);
    multiply_tiles<kWideLanes, double>(
        {lines, in.data(), out.data(), in.rows(), out.rows(), outputs, {lines, dot, 1}}, dot);
    expect("a wide product", out, plain_product(dot ? Matrix(x.transpose()) : x, in));
  }
  Panels panels(count, length);
  for (Index i = 0; i < x.size(); ++i) panels.at(i / length, i % length) = x(i);
  Matrix gram = Matrix::Zero(length, length);
  const Index stride = (count + 1) * kPanelWidth;
  add_gram_tiles<kWideLanes>(
      {&panels.at(0, 0), stride, count, length, 1, gram.data(), length, nullptr, nullptr}, 0, 1);
  expect("a wide Gram matrix", lower(gram), lower(plain_product(x, x.transpose())));
}
#endif

}  // namespace checks
}  // namespace largestep

int main() {
  using namespace largestep;
  using namespace checks;
  for (const int threads : {1, 3}) {
    const Limits limits{threads};
    const LimitScope scope(limits);
    for (const Index size : {1, 7, 33, 150}) {
      check_layouts<double>(5 * size + 2, size);
      check_layouts<float>(5 * size + 2, size);
      check_cholesky(2 * size);
#ifdef EIGHT_LANES
      for (const Index outputs : {1, 4, 13}) check_wide_tiles(19, size, outputs);
#endif
    }
    check_losses();
    check_a_fit(2000, 60);
  }
  std::printf("%d checks with %d lanes, %d failed\n", made, gram_lanes(), failed);
  return failed > 0;
}
