! The row terms as Python calls them; rows.pyf describes the arguments to f2py.
! A point is a rate, a share and a spread for one unit of exposure, and the zero class's parameter.
module row_entries
  use, intrinsic :: iso_c_binding, only: c_int
  use families, only: family_of
  use family_type, only: family_t, row_law_t
  use halting, only: is_halted
  use jets, only: dp, i8, jet_t, log_of, variable, operator(+)
  use likelihood, only: expose, per_unit, sum_terms
  use row_terms, only: class_term
  use recurrences, only: tabulate
  implicit none
  private
  public :: log_counts, class_terms, summed_terms, class_table

contains

  ! log P(k), each k at a point of its own, or all at the only one. `parts` is 1 for the values
  ! alone, or 10 for their jets.
  pure subroutine log_counts(code, rows, claims, count, points, parts, values) bind(c)
    integer(c_int), intent(in) :: code, rows, count, parts
    real(dp), intent(in) :: claims(rows), points(3, count)
    real(dp), intent(out) :: values(parts, rows)

    type(family_t) :: family
    type(row_law_t) :: law
    type(jet_t) :: term
    integer :: i

    family = family_of(code)
    do i = 1, rows
      if (i <= count) call expose(law, family, points(:, i), 1.0_dp)
      law%is_started = .false.  ! so that no value depends on the others
      term = law%log_zero
      if (claims(i) > 0) then
        call family%count_term(law, claims(i), term)
        term = term + log_of(variable(law%mean, 1))
      end if
      values(1, i) = term%v
      if (parts > 1) values(2:, i) = [term%g, term%h]
    end do
  end subroutine log_counts

  ! `class_term` of every row at every point. If `factor_count` is not 0, each row's `factors`
  ! multiplies the spread, and the derivatives are in that row's own.
  subroutine class_terms(code, rows, low, high, exposure, factor_count, factors, count, points, &
                         halt, terms) bind(c)
    integer(c_int), intent(in) :: code, rows, factor_count, count
    integer(i8), intent(in) :: low(rows), high(rows)
    real(dp), intent(in) :: exposure(rows), factors(factor_count), points(4, count)
    integer(c_int), intent(in), target :: halt
    type(jet_t), intent(out) :: terms(count, rows)

    type(family_t) :: family
    type(row_law_t) :: law
    type(jet_t) :: term
    real(dp) :: point(3)
    integer :: i, p

    family = family_of(code)
    do i = 1, rows
      do p = 1, count
        if (is_halted(halt)) return
        point = points(:3, p)
        if (factor_count > 0) point(3) = point(3) * factors(i)
        call expose(law, family, point, exposure(i))
        call class_term(family, law, low(i), high(i), term)
        terms(p, i) = per_unit(term, exposure(i), 1.0_dp)
      end do
    end do
  end subroutine class_terms

  ! `sum_terms` at every point, each with weights of its own.
  subroutine summed_terms(code, rows, low, high, exposure, count, weights, with_rate, points, &
                          halt, totals) bind(c)
    integer(c_int), intent(in) :: code, rows, count, with_rate
    integer(i8), intent(in) :: low(rows), high(rows)
    real(dp), intent(in) :: exposure(rows), weights(rows, count), points(4, count)
    integer(c_int), intent(in), target :: halt
    type(jet_t), intent(out) :: totals(count)

    type(family_t) :: family
    integer :: p

    family = family_of(code)
    do p = 1, count
      call sum_terms(family, low, high, exposure, weights(:, p), with_rate /= 0, points(:3, p), &
                     halt, totals(p))
    end do
  end subroutine summed_terms

  ! For each exposure, P(k) / mean for k from 1 to `classes`, times exp(log_scale).
  pure subroutine class_table(code, point, count, exposure, log_scale, least, classes, &
                              table) bind(c)
    integer(c_int), intent(in) :: code, count, classes
    real(dp), intent(in) :: point(3), exposure(count), log_scale(count), least
    real(dp), intent(out) :: table(classes, count)

    type(family_t) :: family
    type(row_law_t) :: law
    integer :: i

    family = family_of(code)
    do i = 1, count
      call expose(law, family, point, exposure(i))
      call family%start_recurrence(law)
      call tabulate(law%recurrence, law%log_zero%v + log_scale(i), least, table(:, i))
    end do
  end subroutine class_table

end module row_entries
