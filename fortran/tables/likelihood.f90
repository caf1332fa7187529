! The Delaporte log-likelihood, by a recursion that has only positive terms.
!
! With u = spread / (1 + spread) and s(k) = p(k) + u s(k-1),
!   (k + 1) p(k+1) = mean (1 - share) p(k) + mean share (1 - u) s(k).
! The distribution is the negative binomial when share = 1, and the Poisson when spread = 0.
module likelihood
  use base, only: dp, i8, lanes
  use groups, only: group_t
  use logarithms, only: log1p_terms, scaled_log
  implicit none
  private
  public :: log_likelihood

contains

  !   g              in   the tables; each distribution has its table's mean
  !   share, spread  in   the part of the mean that is negative binomial, and its 1 / beta
  !   loglik         out  one value a lane
  pure subroutine log_likelihood(g, share, spread, loglik)
    type(group_t), intent(in) :: g
    real(dp), intent(in) :: share(lanes), spread(lanes)
    real(dp), intent(out) :: loglik(lanes)

    integer, parameter :: shift = 300
    real(dp), parameter :: high = 2.0_dp**shift, low = 1 / high
    real(dp), dimension(lanes) :: poisson, gain, keep, loss, log_p0, p, s, power, logs, remainder
    real(dp) :: mixed, v, reciprocal, next_p, next_s, factor
    integer(i8) :: k
    integer :: c, i

    call log1p_terms(g%used, spread, logs, remainder)
    do i = 1, g%used
      poisson(i) = g%mean(i) * (1 - share(i))
      mixed = g%mean(i) * share(i)
      v = 1 / (1 + spread(i))
      gain(i) = mixed * v
      ! A rounded u near 1 would cost k units in the last place; 1 - (1 - u) does not.
      keep(i) = merge(1.0_dp, spread(i) * v, spread(i) > 1)
      loss(i) = merge(v, 0.0_dp, spread(i) > 1)
      log_p0(i) = -poisson(i) - mixed * merge(logs(i) / spread(i), 1.0_dp, spread(i) > 0)
      ! The probability is p * p0 * 2**power, so p itself never underflows.
      p(i) = 1
      s(i) = 1
      power(i) = 0
      logs(i) = 0
      loglik(i) = 0
    end do

    k = 0
    do c = 1, g%last
      do while (k < g%claims(c))
        k = k + 1
        reciprocal = 1 / real(k, dp)
        do i = 1, g%used
          next_p = (poisson(i) * p(i) + gain(i) * s(i)) * reciprocal
          next_s = next_p + (keep(i) * s(i) - loss(i) * s(i))
          factor = merge(low, merge(high, 1.0_dp, s(i) < low), s(i) > high)
          power(i) = power(i) + merge(real(shift, dp), 0.0_dp, s(i) > high) &
                     - merge(real(shift, dp), 0.0_dp, s(i) < low)
          p(i) = next_p * factor
          s(i) = next_s * factor
        end do
      end do
      if (k > 0) call scaled_log(g%used, p, power, logs)
      do i = 1, g%used
        loglik(i) = loglik(i) + g%policies(i, c) * (logs(i) + log_p0(i))
      end do
    end do
  end subroutine log_likelihood

end module likelihood
