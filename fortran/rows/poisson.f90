! The Poisson distribution.
module poisson_rows
  use family_type, only: family_t, row_law_t
  use jets, only: constant, dp, jet_t, log_of, variable, operator(-), operator(*)
  use special, only: log_factorials, log_saddle_point, near
  use recurrences, only: start_gamma_recurrence
  implicit none
  private
  public :: poisson_family, poisson_term

contains

  pure type(family_t) function poisson_family() result(family)
    family%count_term => count_term
    family%start_recurrence => start_recurrence
  end function poisson_family

  pure subroutine count_term(law, k, term)
    type(row_law_t), intent(inout) :: law
    real(dp), intent(in) :: k
    type(jet_t), intent(out) :: term

    term = poisson_term(k, variable(law%mean, 1))
  end subroutine count_term

  pure subroutine start_recurrence(law)
    type(row_law_t), intent(inout) :: law

    call start_gamma_recurrence(law%recurrence, variable(law%mean, 1), constant(1.0_dp), &
                                constant(0.0_dp))
  end subroutine start_recurrence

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
