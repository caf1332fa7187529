! The Poisson law.
module poisson_rows
  use jets, only: constant, dp, jet_t, log_of, operator(-), operator(*)
  use special, only: log_factorials, log_saddle_point, near
  implicit none
  private
  public :: poisson_term

contains

  ! log(P(k) / mean), for k of 1 or more.
  pure type(jet_t) function poisson_term(k, mean) result(y)
    real(dp), intent(in) :: k
    type(jet_t), intent(in) :: mean

    if (k < 2) then
      y = -mean
    else if (k <= near) then
      y = log_of(mean) * (k - 1) - mean - log_factorials(int(k))
    else
      y = log_saddle_point(k, mean, constant(0.0_dp)) - log_of(mean)
    end if
  end function poisson_term

end module poisson_rows
