! The probabilities of successive counts, by recursions that have only positive terms.
!
! A recurrence holds q(k) = P(k) / (mean P(0)), which stays finite as the mean falls to 0.
! The gamma recursion serves the Delaporte and the distributions in it. With v = 1 / (1 + spread),
! s(0) = 1,
!   s(k) = mean q(k) + spread v s(k-1),    (k + 1) q(k+1) = mean (1 - share) q(k) + share v s(k).
! The Bessel recursion serves the Poisson-inverse Gaussian. With v = 1 / (1 + 2 spread),
!   (k + 1) q(k+1) = (2k - 1) spread v q(k) + mean**2 v q(k-1) / k.
module recurrences
  use jets, only: constant, dp, i8, jet_t, log_of, reciprocal, sqrt_of, &
                  operator(+), operator(-), operator(*)
  implicit none
  private
  public :: recurrence_t, start_gamma_recurrence, start_bessel_recurrence, step, log_scaled, &
            tabulate

  type :: recurrence_t
    integer :: recursion
    integer(i8) :: k
    type(jet_t) :: q
    type(jet_t) :: carry  ! s(k - 1), or mean q(k - 1)
    type(jet_t) :: total  ! of the classes before k, since it was last cleared
    integer(i8) :: power  ! of 2, by which those three are scaled down
    type(jet_t) :: mean, own, gain, keep, loss  ! the factors in the recursion; `loss` is v
  end type recurrence_t

  integer, parameter :: gamma_recursion = 1, bessel_recursion = 2
  real(dp), parameter :: high = 2.0_dp**100, low = 1 / high  ! q is rescaled to stay between these

contains

  pure subroutine start_gamma_recurrence(w, mean, share, spread)
    type(recurrence_t), intent(inout) :: w
    type(jet_t), intent(in) :: mean, share, spread

    call start_at_one(w, gamma_recursion, mean)
    w%loss = reciprocal(spread + 1.0_dp)
    w%keep = -w%loss  ! spread v = 1 - v, whose value is taken as a product lest it cancel
    w%keep%v = spread%v * w%loss%v
    w%own = mean * (1.0_dp - share)
    w%gain = share * w%loss
    w%q = (1.0_dp - share) + w%gain
  end subroutine start_gamma_recurrence

  pure subroutine start_bessel_recurrence(w, mean, spread)
    type(recurrence_t), intent(inout) :: w
    type(jet_t), intent(in) :: mean, spread

    call start_at_one(w, bessel_recursion, mean)
    w%loss = reciprocal(spread * 2.0_dp + 1.0_dp)
    w%own = spread * w%loss
    w%gain = mean * w%loss
    w%keep = constant(0.0_dp)
    w%q = sqrt_of(w%loss)
  end subroutine start_bessel_recurrence

  pure subroutine start_at_one(w, recursion, mean)
    type(recurrence_t), intent(inout) :: w
    integer, intent(in) :: recursion
    type(jet_t), intent(in) :: mean

    w%recursion = recursion
    w%k = 1
    w%power = 0
    w%mean = mean
    w%carry = constant(1.0_dp)
    w%total = constant(0.0_dp)
  end subroutine start_at_one

  pure subroutine step(w)
    type(recurrence_t), intent(inout) :: w

    type(jet_t) :: next
    real(dp) :: k, factor

    k = real(w%k, dp)
    w%total = w%total + w%q
    if (w%recursion == bessel_recursion) then
      next = w%own * w%q * (2 * k - 1) + w%gain * w%carry * (1 / k)
      w%carry = w%mean * w%q
    else
      w%carry = w%mean * w%q + w%keep * w%carry
      next = w%own * w%q + w%gain * w%carry
    end if
    w%q = next * (1 / (k + 1))
    w%k = w%k + 1
    if (w%q%v > high .or. (w%q%v < low .and. w%q%v > tiny(k))) then
      factor = scale(1.0_dp, -exponent(w%q%v))
      w%power = w%power + exponent(w%q%v)
      w%q = w%q * factor
      w%carry = w%carry * factor
      w%total = w%total * factor
    end if
  end subroutine step

  ! The logarithm of q or of a total, with the scaling undone.
  pure type(jet_t) function log_scaled(w, x)
    type(recurrence_t), intent(in) :: w
    type(jet_t), intent(in) :: x

    log_scaled = log_of(x) + real(w%power, dp) * log(2.0_dp)
  end function log_scaled

  ! The values alone, of q(1), q(2), ... times exp(offset), from a new recurrence. Those of the
  ! upper tail that are below `least` are 0.
  pure subroutine tabulate(w, offset, least, values)
    type(recurrence_t), intent(in) :: w
    real(dp), intent(in) :: offset, least
    real(dp), contiguous, intent(out) :: values(:)

    real(dp) :: q, carry, next, k, root, keep, loss
    integer(i8) :: power
    integer :: i

    ! A rounded factor near 1 would cost k units in the last place; 1 - (1 - factor) does not.
    keep = merge(1.0_dp, w%keep%v, w%keep%v > 0.5_dp)
    loss = merge(w%loss%v, 0.0_dp, w%keep%v > 0.5_dp)
    q = w%q%v
    carry = 1
    power = 0
    root = exp(offset / 2)
    do i = 1, size(values)
      values(i) = (q * root) * root
      k = i
      if (values(i) < max(least, tiny(k)) .and. k > w%mean%v) exit
      if (w%recursion == bessel_recursion) then
        next = w%own%v * q * (2 * k - 1) + w%gain%v * carry * (1 / k)
        carry = w%mean%v * q
      else
        carry = w%mean%v * q + (keep * carry - loss * carry)
        next = w%own%v * q + w%gain%v * carry
      end if
      q = next * (1 / (k + 1))
      if (q > high .or. q < low) then
        power = power + exponent(q)
        carry = scale(carry, -exponent(q))
        q = fraction(q)
        root = exp((offset + real(power, dp) * log(2.0_dp)) / 2)
      end if
    end do
    values(i + 1:) = 0
  end subroutine tabulate

end module recurrences
