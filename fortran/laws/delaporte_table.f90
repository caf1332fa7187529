! Delaporte probabilities by a recursion that has only positive terms, and never underflows.
!
! With u = spread / (1 + spread) and s(k) = p(k) + u s(k-1),
!   (k + 1) p(k+1) = poisson p(k) + mixed (1 - u) s(k).
module delaporte_table
  use, intrinsic :: iso_c_binding, only: c_int, dp => c_double
  implicit none
  private
  public :: scaled_table

contains

  ! Give P(k) / P(0) as fractions(k) * 2**powers(k), for k below `classes`.
  !   poisson  in  the mean of the Poisson part, gamma
  !   mixed    in  the mean of the negative binomial part, alpha / beta
  !   spread   in  the scale of the mixing distribution, 1 / beta
  pure subroutine scaled_table(classes, poisson, mixed, spread, fractions, powers) bind(c)
    integer(c_int), intent(in) :: classes
    real(dp), intent(in) :: poisson, mixed, spread
    real(dp), intent(out) :: fractions(0:classes - 1), powers(0:classes - 1)

    real(dp), parameter :: high = 2.0_dp**20, low = 1 / high
    real(dp) :: p, s, gain, keep, loss, power
    integer :: k, shift

    gain = mixed / (1 + spread)
    ! A rounded u near 1 would cost k units in the last place; 1 - (1 - u) does not.
    keep = merge(1.0_dp, spread / (1 + spread), spread > 1)
    loss = merge(1 / (1 + spread), 0.0_dp, spread > 1)
    p = 1
    s = 1
    power = 0
    do k = 0, classes - 1
      fractions(k) = p
      powers(k) = power
      p = (poisson * p + gain * s) * (1 / real(k + 1, dp))
      s = p + (keep * s - loss * s)
      if (s > high .or. s < low) then
        shift = exponent(s)
        p = scale(p, -shift)
        s = scale(s, -shift)
        power = power + shift
      end if
    end do
  end subroutine scaled_table

end module delaporte_table
