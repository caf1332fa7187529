! The log-probability of one unit's claims, allowing for zeros that are hidden or added.
! A unit is a row, or a policy with all its rows.
module unit_terms
  use, intrinsic :: iso_c_binding, only: dp => c_double, i8 => c_int64_t
  use jets, only: jet_t
  use row_terms, only: mean_terms, open_end
  implicit none
  private
  public :: dp, law_t, terms_t, observe

  integer, parameter :: truncated = 1, inflated = 2

  type :: law_t
    integer :: family, zeros
    real(dp) :: share, dispersion, inflation
  end type law_t

  ! A value with its derivatives in the log mean, share, dispersion and inflation.
  ! The second derivatives are a lower triangle, by rows.
  type :: terms_t
    real(dp) :: v, g(4), h(10)
  end type terms_t

contains

  pure subroutine observe(law, claims, mean, terms)
    type(law_t), intent(in) :: law
    real(dp), intent(in) :: claims, mean
    type(terms_t), intent(out) :: terms

    type(jet_t) :: jet
    integer(i8) :: k

    k = int(claims, i8)
    jet = mean_terms(law%family, k, k, mean, law%share, law%dispersion)
    terms%v = jet%v
    terms%g(:3) = jet%g
    terms%g(4) = 0
    terms%h(:6) = jet%h
    terms%h(7:) = 0
    if (law%zeros == truncated) then
      jet = mean_terms(law%family, 1_i8, open_end, mean, law%share, law%dispersion)
      terms%v = terms%v - jet%v
      terms%g(:3) = terms%g(:3) - jet%g
      terms%h(:6) = terms%h(:6) - jet%h
    else if (law%zeros == inflated) then
      call inflate(law%inflation, k == 0, terms)
    end if
  end subroutine observe

  ! Mix in a share of units that never claim.
  pure subroutine inflate(inflation, is_zero, terms)
    real(dp), intent(in) :: inflation
    logical, intent(in) :: is_zero
    type(terms_t), intent(inout) :: terms

    real(dp) :: parent, total, at_risk, g(3)

    if (is_zero) then
      parent = exp(max(terms%v, -300.0_dp))
      total = inflation + (1 - inflation) * parent
      at_risk = (1 - inflation) * parent / total
      g = terms%g(:3)
      if (inflation > 0) terms%v = log(total)
      terms%g(:3) = at_risk * g
      terms%g(4) = (1 - parent) / total
      terms%h(:6) = at_risk * (terms%h(:6) &
        + inflation / total * g([1, 2, 2, 3, 3, 3]) * g([1, 1, 2, 1, 2, 3]))
      terms%h(7:9) = -parent / total / total * g
    else
      terms%v = terms%v + log(1 - inflation)
      terms%g(4) = -1 / (1 - inflation)
    end if
    terms%h(10) = -terms%g(4)**2
  end subroutine inflate

end module unit_terms
