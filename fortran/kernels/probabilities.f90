! Delaporte probabilities by a recursion that has only positive terms.
!
! With u = spread / (1 + spread) and s(k) = p(k) + u s(k-1),
!   (k + 1) p(k+1) = poisson p(k) + mixed (1 - u) s(k).
! The law is the negative binomial when poisson = 0, and the Poisson when mixed = 0.
module probabilities
  use base, only: dp, i8, log1p
  implicit none
  private
  public :: probabilities_at

contains

  !   claims    in   the classes wanted, in rising order
  !   poisson   in   mean of the Poisson part, gamma
  !   mixed     in   mean of the negative binomial part, alpha / beta
  !   spread    in   scale of the mixing law, 1 / beta
  !   take_log  in   whether to return logarithms
  !   values    out  one value a class
  pure subroutine probabilities_at(claims, poisson, mixed, spread, take_log, values)
    integer(i8), contiguous, intent(in) :: claims(:)
    real(dp), intent(in) :: poisson, mixed, spread
    logical, intent(in) :: take_log
    real(dp), contiguous, intent(out) :: values(:)

    real(dp), parameter :: high = 2.0_dp**100, low = 1 / high
    real(dp) :: p, s, gain, keep, loss, log_p0, offset, root, reciprocal
    integer(i8) :: k, power, root_power
    integer :: c, shift

    gain = mixed / (1 + spread)
    ! A rounded u near 1 would cost k units in the last place; 1 - (1 - u) does not.
    keep = merge(1.0_dp, spread / (1 + spread), spread > 1)
    loss = merge(1 / (1 + spread), 0.0_dp, spread > 1)
    log_p0 = -poisson - mixed
    if (spread > 0) log_p0 = -poisson - mixed * (log1p(spread) / spread)

    ! The probability is p * p0 * 2**power, so p itself never underflows.
    p = 1
    s = 1
    k = 0
    power = 0
    root = 0
    root_power = -huge(power)
    do c = 1, size(claims)
      do while (k < claims(c))
        k = k + 1
        reciprocal = 1 / real(k, dp)
        p = (poisson * p + gain * s) * reciprocal
        s = p + (keep * s - loss * s)
        if (s > high .or. s < low) then
          shift = exponent(s)
          p = scale(p, -shift)
          s = scale(s, -shift)
          power = power + shift
        end if
      end do
      offset = log_p0 + real(power, dp) * log(2.0_dp)
      if (take_log) then
        values(c) = log(p) + offset
      else
        if (power /= root_power) root = exp(offset / 2)
        root_power = power
        values(c) = (p * root) * root
      end if
    end do
  end subroutine probabilities_at

end module probabilities
