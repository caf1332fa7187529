! What the rest of the Fortran knows of a family. Each family fills in one `family_t`, in a file of
! its own, and families.f90 gives it a code. No other code asks which family it has.
!
! A distribution is given by its mean, its spread, and the share of the mean that varies between
! policies: its variance is mean (1 + share spread). Every limit is an ordinary point. Terms are
! jets in the mean, the share and the spread, in that order.
module family_type
  use jets, only: dp, jet_t, operator(+)
  use recurrences, only: log_scaled, step, recurrence_t
  implicit none
  private
  public :: family_t, row_law_t, is_poisson, recur_to

  ! One distribution of a family, with what its classes can share.
  type :: row_law_t
    real(dp) :: mean, share, spread
    type(jet_t) :: log_zero  ! log P(0)
    logical :: is_started    ! whether `recurrence` has been started
    type(recurrence_t) :: recurrence
  end type row_law_t

  abstract interface
    ! -log P(0) / mean at a share of 1, with its first two derivatives in the spread.
    pure subroutine hazard_at(spread, value, slope, curvature)
      import :: dp
      implicit none
      real(dp), intent(in) :: spread
      real(dp), intent(out) :: value, slope, curvature
    end subroutine hazard_at

    ! The same for many spreads. Most of a tariff's rows need no more, so it should vectorise.
    pure subroutine hazards_at(n, spread, value, slope, curvature)
      import :: dp
      implicit none
      integer, intent(in) :: n
      real(dp), intent(in) :: spread(n)
      real(dp), intent(out) :: value(n), slope(n), curvature(n)
    end subroutine hazards_at

    ! The logarithm of a probability over the mean, for k of 1 or more.
    pure subroutine term_at(law, k, term)
      import :: dp, jet_t, row_law_t
      implicit none
      type(row_law_t), intent(inout) :: law
      real(dp), intent(in) :: k
      type(jet_t), intent(out) :: term
    end subroutine term_at

    ! Set the distribution's `recurrence` at k = 1.
    pure subroutine start_of(law)
      import :: row_law_t
      implicit none
      type(row_law_t), intent(inout) :: law
    end subroutine start_of
  end interface

  type :: family_t
    logical :: is_compiled = .false.  ! false for a code that names no family
    logical :: has_spread = .false., has_share = .false.  ! as parameters
    real(dp) :: fixed_dispersion = 0  ! spread / mean, if the spread is no parameter
    integer :: without_share = 0     ! the code of the family at a share of 1, if it has a share
    procedure(hazard_at), pointer, nopass :: hazard => null()  ! the Poisson needs neither
    procedure(hazards_at), pointer, nopass :: hazards => null()
    procedure(term_at), pointer, nopass :: count_term => null()  ! of exactly k
    procedure(term_at), pointer, nopass :: tail_term => null()   ! of k or more; it may be left out
    procedure(start_of), pointer, nopass :: start_recurrence => null()
  end type family_t

contains

  pure logical function is_poisson(family)
    type(family_t), intent(in) :: family

    is_poisson = .not. (family%has_spread .or. family%fixed_dispersion > 0)
  end function is_poisson

  ! A `count_term` from the distribution's recurrence, which must have been started and not have
  ! passed k.
  pure subroutine recur_to(law, k, term)
    type(row_law_t), intent(inout) :: law
    real(dp), intent(in) :: k
    type(jet_t), intent(out) :: term

    law%is_started = .true.
    do while (law%recurrence%k < int(k))
      call step(law%recurrence)
    end do
    term = law%log_zero + log_scaled(law%recurrence, law%recurrence%q)
  end subroutine recur_to

end module family_type
