! Logarithms across lanes. The C library's are scalar, and differ from one machine to the next.
module logarithms
  use base, only: dp, i8, lanes
  implicit none
  private
  public :: scaled_log, log1p_terms

  real(dp), parameter :: log_2 = log(2.0_dp)

contains

  ! log(x * 2**power) for x > 0. It is finite at x = 0, so that a weight of zero removes it.
  pure subroutine scaled_log(used, x, power, logs)
    integer, intent(in) :: used
    real(dp), intent(in) :: x(lanes), power(lanes)
    real(dp), intent(out) :: logs(lanes)

    real(dp), dimension(lanes) :: twos, rest, remainder
    integer :: i

    do i = 1, used
      call split(x(i), twos(i), rest(i))
    end do
    call series(used, rest, remainder)
    do i = 1, used
      logs(i) = (twos(i) + power(i)) * log_2 + (rest(i) - rest(i)**2 * remainder(i))
    end do
  end subroutine scaled_log

  ! log(1 + x) for x >= 0; and where x < 1, remainder = (x - log(1 + x)) / x**2.
  pure subroutine log1p_terms(used, x, logs, remainder)
    integer, intent(in) :: used
    real(dp), intent(in) :: x(lanes)
    real(dp), intent(out) :: logs(lanes), remainder(lanes)

    real(dp), dimension(lanes) :: twos, rest
    real(dp) :: whole, part
    integer :: i

    do i = 1, used
      call split(1 + x(i), whole, part)
      twos(i) = merge(0.0_dp, whole, x(i) < 1)
      rest(i) = merge(x(i), part, x(i) < 1)
    end do
    call series(used, rest, remainder)
    do i = 1, used
      logs(i) = twos(i) * log_2 + (rest(i) - rest(i)**2 * remainder(i))
    end do
  end subroutine log1p_terms

  ! x = 2**twos * (1 + rest) with 0 <= rest < 1, read from its bits: `exponent` would be a call.
  pure subroutine split(x, twos, rest)
    real(dp), intent(in) :: x
    real(dp), intent(out) :: twos, rest

    real(dp), parameter :: unit_step = 2.0_dp**52  ! whose last bit is worth 1
    integer(i8) :: bits

    bits = transfer(x, bits)
    twos = transfer(ior(shiftr(bits, 52), transfer(unit_step, bits)), x) - (unit_step + 1023)
    rest = transfer(ior(ibits(bits, 0, 52), transfer(1.0_dp, bits)), x) - 1
  end subroutine split

  ! (x - log(1 + x)) / x**2 for 0 <= x <= 1, by log(1 + x) = 2 atanh(z), which does not cancel.
  pure subroutine series(used, x, remainder)
    integer, intent(in) :: used
    real(dp), intent(in) :: x(lanes)
    real(dp), intent(out) :: remainder(lanes)

    ! (atanh(z) - z) / z**3 in powers of w = z**2: mpmath's `chebyfit` on [0, 1/9], good to 5e-17.
    real(dp), parameter :: c(10) = [0.3333333333333333_dp, 0.20000000000007292_dp, &
                                    0.1428571428355438_dp, 0.11111111358713932_dp, &
                                    0.09090894718066429_dp, 0.07692785032479312_dp, &
                                    0.06657072104827468_dp, 0.06000536404795356_dp, &
                                    0.04400369243072337_dp, 0.08082022805971766_dp]
    real(dp), dimension(lanes) :: half, z
    real(dp) :: w, w2, w4, odd_terms
    integer :: i

    do i = 1, used
      half(i) = 1 / (2 + x(i))
      z(i) = x(i) * half(i)
    end do
    do i = 1, used
      w = z(i)**2
      w2 = w**2
      w4 = w2**2
      odd_terms = ((c(1) + c(2) * w) + w2 * (c(3) + c(4) * w)) &
                  + w4 * (((c(5) + c(6) * w) + w2 * (c(7) + c(8) * w)) + w4 * (c(9) + c(10) * w))
      remainder(i) = (1 - 2 * z(i) * half(i) * odd_terms) * half(i)
    end do
  end subroutine series

end module logarithms
