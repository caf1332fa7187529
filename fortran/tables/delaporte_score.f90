! Score and Hessian of the Delaporte log-likelihood.
!
! At every maximum the distribution's mean is the sample mean, which leaves two unknowns: the share
! f of the mean that is negative binomial, and t = log(spread). With u = spread / (1 + spread), the
! ratio r(k) = (k + 1) p(k+1) / p(k) is mean (1 - f) + w(k), where
!   w(0) = mean f (1 - u)   and   w(k) = w(0) + u k w(k-1) / r(k-1).
! It stays bounded, so the recursion needs no rescaling. The log-likelihood is n log p(0) plus each
! log r(k) times the policies above class k.
module delaporte_score
  use base, only: dp, i8, lanes
  use groups, only: group_t
  use logarithms, only: log1p_terms
  implicit none
  private
  public :: derivatives_t, differentiate

  type :: derivatives_t
    real(dp), dimension(lanes) :: f, t, ff, ft, tt
  end type derivatives_t

contains

  !   g              in   the tables
  !   share, spread  in   the point
  !   d              out  the log-likelihood's first and second derivatives
  pure subroutine differentiate(g, share, spread, d)
    type(group_t), intent(in) :: g
    real(dp), intent(in) :: share(lanes), spread(lanes)
    type(derivatives_t), intent(out) :: d

    real(dp), dimension(lanes) :: u, v, poisson, w0, w0_f, w0_u, w, w_f, w_u, w_ff, w_fu, w_uu
    real(dp), dimension(lanes) :: l_f, l_u, l_ff, l_fu, l_uu, inverses, logs, remainder
    real(dp) :: inverse, r_f, r_u, r_ff, r_fu, r_uu, q, q_f, q_u, q_ff, q_fu, q_uu, j, rest, weight
    real(dp) :: u_t, lift, lift_t, total
    integer :: c, i
    integer(i8) :: k

    do i = 1, g%used
      v(i) = 1 / (1 + spread(i))
      u(i) = spread(i) * v(i)
      poisson(i) = g%mean(i) * (1 - share(i))
      w0(i) = g%mean(i) * share(i) * v(i)
      w0_f(i) = g%mean(i) * v(i)
      w0_u(i) = -g%mean(i) * share(i)
      w(i) = w0(i)
      inverses(i) = 1 / (poisson(i) + w(i))
      w_f(i) = w0_f(i)
      w_u(i) = w0_u(i)
      w_ff(i) = 0
      w_fu(i) = -g%mean(i)
      w_uu(i) = 0
      l_f(i) = 0
      l_u(i) = 0
      l_ff(i) = 0
      l_fu(i) = 0
      l_uu(i) = 0
    end do

    k = 0
    do c = 1, g%last
      do while (k < g%claims(c))
        k = k + 1
        j = real(k, dp)
        do i = 1, g%used
          ! Each derivative of r is divided by r.
          inverse = inverses(i)
          r_f = (w_f(i) - g%mean(i)) * inverse
          r_u = w_u(i) * inverse
          r_ff = w_ff(i) * inverse
          r_fu = w_fu(i) * inverse
          r_uu = w_uu(i) * inverse

          weight = g%tails(i, c)
          l_f(i) = l_f(i) + weight * r_f
          l_u(i) = l_u(i) + weight * r_u
          l_ff(i) = l_ff(i) + weight * (r_ff - r_f * r_f)
          l_fu(i) = l_fu(i) + weight * (r_fu - r_f * r_u)
          l_uu(i) = l_uu(i) + weight * (r_uu - r_u * r_u)

          ! q = j w / r, and rest = j - q.
          q = w(i) * (j * inverse)
          rest = poisson(i) * (j * inverse)
          q_f = (rest * w_f(i) + q * g%mean(i)) * inverse
          q_u = rest * r_u
          q_ff = rest * r_ff - 2 * q_f * r_f
          q_fu = rest * r_fu - (q_f * r_u + q_u * r_f)
          q_uu = rest * r_uu - 2 * q_u * r_u
          w(i) = w0(i) + u(i) * q
          inverses(i) = 1 / (poisson(i) + w(i))  ! a step early, as a division is slow to arrive
          w_f(i) = w0_f(i) + u(i) * q_f
          w_u(i) = (w0_u(i) + q) + u(i) * q_u
          w_ff(i) = u(i) * q_ff
          w_fu(i) = (q_f - g%mean(i)) + u(i) * q_fu
          w_uu(i) = 2 * q_u + u(i) * q_uu
        end do
      end do
    end do

    ! log p(0) = mean (share lift - 1), with lift = 1 - log(1 + spread) / spread.
    call log1p_terms(g%used, spread, logs, remainder)
    do i = 1, g%used
      q = logs(i) / spread(i)
      lift = merge(spread(i) * remainder(i), 1 - q, spread(i) < 1)
      lift_t = merge(u(i) - lift, q - v(i), spread(i) < 1)
      u_t = u(i) * v(i)
      total = g%n(i) * g%mean(i)
      d%f(i) = l_f(i) + total * lift
      d%t(i) = l_u(i) * u_t + total * share(i) * lift_t
      d%ff(i) = l_ff(i)
      d%ft(i) = l_fu(i) * u_t + total * lift_t
      d%tt(i) = (l_uu(i) * u_t + l_u(i) * (v(i) - u(i))) * u_t + total * share(i) * (u_t - lift_t)
    end do
  end subroutine differentiate

end module delaporte_score
