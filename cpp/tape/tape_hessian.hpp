// Forms a tape's Hessian from as few products as its structure allows.
#pragma once

#include <optional>
#include <tuple>

#include "linalg/symmetric_matrix.hpp"
#include "tape/colouring.hpp"
#include "tape/linear_nodes.hpp"
#include "tape/tape.hpp"

namespace largestep {

// The columns of a sparse Hessian share products. A sum of f(Xw) has a dense one, but a sparse one
// if the predictors z = Xw count as variables beside x. With D for their block of it and C for
// their coupling with x, they add XᵀDX + XᵀC + CᵀX, and D is diagonal: the Gram kernel forms that.
class TapeHessian {
 public:
  explicit TapeHessian(const Tape& tape);

  // To form and factorise it. Infinite if it is dense and too large.
  double nanoseconds() const { return nanoseconds_; }
  // These are at the tape's last point. The first needs finite nanoseconds().
  std::unique_ptr<Hessian> form(Tape& tape) const;
  Matrix dense(Tape& tape) const;
  void add_to(Tape& tape, SymmetricMatrix& sum) const;

 private:
  // A variable: entry `row` of x, or the predictor in that row and column of a product.
  struct Place {
    Index product, row, column;
  };
  // A sum over the rows of a product, for one of its columns and either another column (a Gram
  // matrix) or an entry of x: the product, the two numbers, and whether it is a Gram matrix.
  using Term = std::tuple<Index, Index, Index, bool>;
  static Term term_of(const Place& a, const Place& b) {
    return {a.product, a.column, b.product >= 0 ? b.column : b.row, b.product >= 0};
  }
  struct Plan {
    std::vector<const DataProduct*> products;
    Indices firsts;  // The variable of each product's first predictor.
    Slots variables;
    std::vector<ColumnGroup> groups;
    double nanoseconds = 0;

    Place place(Index variable) const;
  };

  static std::optional<Plan> make_plan(const Tape& tape, std::vector<const DataProduct*> products);
  // Calls read(row, column, value) for one of each two entries that mirror each other.
  template <class Reader>
  void read_entries(Tape& tape, Reader read) const;

  std::optional<Plan> plan_;  // Without one, each column takes a product.
  bool is_sparse_ = false;
  double nanoseconds_;
};

}  // namespace largestep
