! The families' probabilities by their textbook recursions, in extended precision.
module textbook
  use, intrinsic :: iso_c_binding, only: dp => c_double, xp => c_long_double
  implicit none
  private
  public :: dp, xp, log_1p, exp_m1, quick_log, recur

  integer, parameter :: poisson = 0, geometric = 1, negbin = 2, pig = 3, lindley = 4

  interface
    pure real(xp) function log_1p(x) bind(c, name="log1pl")
      import :: xp
      implicit none
      real(xp), value, intent(in) :: x
    end function log_1p

    pure real(xp) function exp_m1(x) bind(c, name="expm1l")
      import :: xp
      implicit none
      real(xp), value, intent(in) :: x
    end function exp_m1
  end interface

contains

  ! p(k) = P(k) / P(0). If asked, `beyond` is the sum of the rest; negative if it cannot be had.
  subroutine recur(model, mean, spread, odds, has_tail, log_p0, p, beyond)
    integer, intent(in) :: model
    real(xp), intent(in) :: mean, spread, odds
    logical, intent(in) :: has_tail
    real(xp), intent(out) :: log_p0, p(0:), beyond

    real(xp) :: r, u, lambda, term, before, carry, swap, claimants
    integer :: k, top

    r = mean / spread
    u = spread / (1 + spread)
    lambda = mean / (1 + odds)
    before = 0
    carry = 1
    select case (model)
    case (poisson)
      log_p0 = -mean
    case (geometric)
      log_p0 = -log_1p(mean)
      u = mean / (1 + mean)
    case (negbin)
      log_p0 = -r * log_1p(spread)
    case (pig)
      log_p0 = -2 * mean / (1 + sqrt(1 + 2 * spread))
    case (lindley)  ! with theta = 1 / spread
      lambda = r + 1 / spread
      log_p0 = -log_1p(mean) - log_1p(mean / (lambda + 1))
      carry = 1 + 1 / lambda
    case default
      r = lambda * odds / spread
      log_p0 = -lambda - r * log_1p(spread)
    end select

    top = ubound(p, 1)
    term = 1
    p(0) = 1
    beyond = 0
    do k = 1, top + 500
      if (k == top + 1) then
        if (.not. has_tail) return
        ! Subtract, unless that would cost six digits; then go on summing.
        claimants = exp_m1(-log_p0)
        beyond = claimants - sum(p(1:))
        if (beyond > 1.0e-6_xp * claimants) return
        beyond = 0
      end if
      select case (model)
      case (poisson)
        term = term * (mean / k)
      case (geometric)
        term = term * u
      case (negbin)
        term = term * ((r + (k - 1)) * u / k)
      case (pig)
        if (k == 1) then
          swap = mean / sqrt(1 + 2 * spread)
        else
          swap = (spread * (2 * k - 3) * term + mean**2 / (k - 1) * before) / (k + 2 * k * spread)
        end if
        before = term
        term = swap
      case (lindley)
        u = 1 / (lambda + k)
        term = term * ((r + (k - 1)) * u * (1 + u / carry))
        carry = carry + u
      case default
        term = (lambda * term + r * u * carry) * (1.0_xp / k)
        carry = term + u * carry
      end select
      if (k <= top) then
        p(k) = term
      else
        beyond = beyond + term
        ! What is left is below term / (1 - u) in a geometric tail, and about k term in a power's.
        if (term * (k + spread) < 1.0e-14_xp * beyond) return
      end if
    end do
    beyond = -1
  end subroutine recur

  ! In double precision where its range allows, which is several times as fast.
  real(xp) function quick_log(x)
    real(xp), intent(in) :: x

    if (x > 1.0e-300_xp .and. x < 1.0e300_xp) then
      quick_log = log(real(x, dp))
    else
      quick_log = log(x)
    end if
  end function quick_log

end module textbook
