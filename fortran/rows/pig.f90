! The Poisson-inverse Gaussian distribution, in its mean and its spread, beta.
!
! Small counts come from the recursion in `recurrences`. Far out, Debye's expansion of the Bessel
! function in P(k) takes over, so that a large count costs no more than a small one.
module pig_rows
  use family_type, only: family_t, row_law_t, recur_to
  use hazards, only: inverse_gaussian_hazard, inverse_gaussian_hazards
  use jets, only: dp, jet_t, log1p, log1p_of, log_of, polynomial, reciprocal, variable, &
                  sqrt_of, operator(+), operator(-), operator(*), operator(/)
  use special, only: log_stirling, near
  use recurrences, only: start_bessel_recurrence
  implicit none
  private
  public :: pig_family

  integer, parameter :: debye_terms = 10

contains

  pure type(family_t) function pig_family() result(family)
    family%has_spread = .true.
    family%hazard => inverse_gaussian_hazard
    family%hazards => inverse_gaussian_hazards
    family%count_term => count_term
    family%start_recurrence => start_recurrence
  end function pig_family

  pure subroutine count_term(law, k, term)
    type(row_law_t), intent(inout) :: law
    real(dp), intent(in) :: k
    type(jet_t), intent(out) :: term

    if (k < 2) then  ! most claims come singly, and need no recurrence
      term = law%log_zero + log1p_of(variable(law%spread, 3) * 2.0_dp) * (-0.5_dp)
    else if (k <= near) then
      if (.not. law%is_started) call start_recurrence(law)
      call recur_to(law, k, term)
    else
      term = law%log_zero + pig_far_term(k, variable(law%mean, 1), variable(law%spread, 3))
    end if
  end subroutine count_term

  pure subroutine start_recurrence(law)
    type(row_law_t), intent(inout) :: law

    call start_bessel_recurrence(law%recurrence, variable(law%mean, 1), variable(law%spread, 3))
  end subroutine start_recurrence

  ! log(P(k) / (mean P(0))) beyond `near`, arranged so that nothing of the size of k cancels.
  pure type(jet_t) function pig_far_term(k, mean, spread) result(y)
    real(dp), intent(in) :: k
    type(jet_t), intent(in) :: mean, spread

    type(jet_t) :: square, a, b, root, lift, base, log_base
    real(dp) :: order

    order = k - 0.5_dp
    square = reciprocal(spread * 2.0_dp + 1.0_dp)
    a = mean * sqrt_of(square)
    b = spread * square * order
    root = sqrt_of(a * a + b * b)
    lift = a * a / (root + b)  ! root - b
    base = (b * 2.0_dp + lift) * (1 / order)
    if (base%v < 0.5_dp) then
      log_base = log_of(base)
    else
      log_base = log1p_of(lift * (1 / order) - square)
    end if
    y = (log_base + (a + lift) / (a + root)) * order + log_of(square / root) * 0.5_dp &
        + log1p_of(debye_series(b / root, order)) &
        + (order * log1p(-0.5_dp / k) - 0.5_dp * log(k) + 0.5_dp - log_stirling(k))
  end function pig_far_term

  ! The sum of u(j; t) / (-order)**j for j from 1, with u from its recurrence (DLMF 10.41.9).
  pure type(jet_t) function debye_series(t, order)
    type(jet_t), intent(in) :: t
    real(dp), intent(in) :: order

    integer :: j, p
    real(dp), parameter :: up_one(0:3 * debye_terms) = &
      [(p / 2.0_dp + 1 / (8.0_dp * (p + 1)), p=0, 3 * debye_terms)]
    real(dp), parameter :: up_three(0:3 * debye_terms) = &
      [(p / 2.0_dp + 5 / (8.0_dp * (p + 3)), p=0, 3 * debye_terms)]
    real(dp) :: u(0:3 * debye_terms), total(0:3 * debye_terms), term

    u = 0
    u(0) = 1
    total = 0
    do j = 0, debye_terms - 1
      do p = 3 * j, j, -2  ! the powers in u(j); those in the next have the other parity
        term = u(p) * (-1 / order)
        u(p) = 0
        u(p + 1) = u(p + 1) + up_one(p) * term
        u(p + 3) = u(p + 3) - up_three(p) * term
      end do
      total = total + u
      if (maxval(abs(u)) < 1.0e-18_dp) exit
    end do
    debye_series = polynomial(t, total(:3 * min(j + 1, debye_terms)))
  end function debye_series

end module pig_rows
