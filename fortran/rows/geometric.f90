! The geometric distribution: P(k) = mean**k / (1 + mean)**(k + 1). Its spread is its mean.
module geometric_rows
  use family_type, only: family_t, row_law_t
  use hazards, only: gamma_hazard, gamma_hazards
  use jets, only: constant, dp, jet_t, log1p, through, variable
  use recurrences, only: start_gamma_recurrence
  implicit none
  private
  public :: geometric_family

contains

  pure type(family_t) function geometric_family() result(family)
    family%fixed_dispersion = 1
    family%hazard => gamma_hazard
    family%hazards => gamma_hazards
    family%tail_term => tail_term
    family%count_term => count_term
    family%start_recurrence => start_recurrence
  end function geometric_family

  pure subroutine count_term(law, k, term)
    type(row_law_t), intent(inout) :: law
    real(dp), intent(in) :: k
    type(jet_t), intent(out) :: term

    term = geometric_term(k, variable(law%mean, 1), or_more=.false.)
  end subroutine count_term

  pure subroutine tail_term(law, k, term)
    type(row_law_t), intent(inout) :: law
    real(dp), intent(in) :: k
    type(jet_t), intent(out) :: term

    term = geometric_term(k, variable(law%mean, 1), or_more=.true.)
  end subroutine tail_term

  pure subroutine start_recurrence(law)
    type(row_law_t), intent(inout) :: law

    call start_gamma_recurrence(law%recurrence, variable(law%mean, 1), constant(1.0_dp), &
                                variable(law%mean, 1))
  end subroutine start_recurrence

  ! log(P(k) / mean) for k of 1 or more; if `or_more`, the same for the whole tail from k.
  pure type(jet_t) function geometric_term(k, mean, or_more) result(y)
    real(dp), intent(in) :: k
    type(jet_t), intent(in) :: mean
    logical, intent(in) :: or_more

    real(dp) :: m, ends, steps, value, slope, curvature

    m = mean%v
    ends = merge(1.0_dp, 2.0_dp, or_more)
    value = -ends * log1p(m)
    slope = -ends / (1 + m)
    curvature = ends / (1 + m)**2
    if (k > 1) then
      steps = k - 1
      value = value - steps * log1p(1 / m)
      slope = slope + steps / (m * (1 + m))
      curvature = curvature - steps * (1 + 2 * m) / (m * (1 + m))**2
    end if
    y = through(mean, value, slope, curvature)
  end function geometric_term

end module geometric_rows
