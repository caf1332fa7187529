! The search as Python calls it; rows.pyf describes the arguments to f2py.
!
! Python keeps each Newton run as an opaque row of doubles. `maximise` maximises a compiled
! likelihood. For one written in Python, `pending` and `supply` are called in turn.
module search_entries
  use, intrinsic :: iso_c_binding, only: c_int
  use parametrisations, only: fixed_t
  use families, only: family_of, simplest_family
  use family_type, only: family_t
  use halting, only: is_halted
  use jets, only: dp, i8, jet_t
  use likelihood, only: sum_terms
  use newton, only: advance, newton_run_t, running, dropped
  use maxima, only: choose_maximum, is_redundant, restart_distinct, release_faces
  use starts, only: summary_t, summarise_table, start_table
  implicit none
  private
  public :: run_size, summarise, start, maximise, pending, supply, release, restart, choose

contains

  pure subroutine run_size(doubles) bind(c)
    integer(c_int), intent(out) :: doubles

    type(newton_run_t) :: c

    doubles = storage_size(c) / storage_size(0.0_dp)
  end subroutine run_size

  pure subroutine summarise(rows, low, high, exposure, tables, policies, least, summaries) bind(c)
    integer(c_int), intent(in) :: rows, tables
    integer(i8), intent(in) :: low(rows), high(rows), least
    real(dp), intent(in) :: exposure(rows), policies(rows, tables)
    type(summary_t), intent(out) :: summaries(tables)

    integer :: t

    do t = 1, tables
      summaries(t) = summarise_table(low, high, exposure, policies(:, t), least)
    end do
  end subroutine summarise

  ! A table needs room for 8 runs, or 60 if the family has a share, and 3 for each given start.
  subroutine start(code, fixed, tables, summaries, count, given, thorough, room, runs, used) bind(c)
    integer(c_int), intent(in) :: code, tables, count, thorough, room
    type(fixed_t), intent(in) :: fixed
    type(summary_t), intent(in) :: summaries(tables)
    real(dp), intent(in) :: given(4, count, tables)
    type(newton_run_t), intent(inout) :: runs(room)
    integer(c_int), intent(out) :: used

    type(family_t) :: family
    integer(i8) :: t

    family = family_of(code)
    used = 0
    do t = 1, tables
      call start_table(family, fixed, summaries(t), given(:, :, t), thorough /= 0, t, runs, used)
    end do
  end subroutine start

  subroutine maximise(code, rows, low, high, exposure, tables, weights, count, runs, halt) bind(c)
    integer(c_int), intent(in) :: code, rows, tables, count
    integer(i8), intent(in) :: low(rows), high(rows)
    real(dp), intent(in) :: exposure(rows), weights(rows, tables)
    type(newton_run_t), intent(inout) :: runs(count)
    integer(c_int), intent(in), target :: halt

    real(dp), parameter :: no_extra(5) = 0
    type(family_t) :: family, simplest
    type(jet_t) :: f
    real(dp) :: point(4)
    integer :: i, first

    family = family_of(code)
    first = 1
    do i = 1, count
      if (runs(i)%table /= runs(first)%table) first = i
      associate (c => runs(i), fixed => runs(i)%parametrisation%fixed)
        if (c%state /= running) cycle
        simplest = simplest_family(family, abs(fixed%poisson) <= 0, abs(fixed%spread) <= 0)
        do while (c%state == running)
          if (is_halted(halt)) return
          point = wanted_point(c)
          call sum_terms(simplest, low, high, exposure, weights(:, c%table), &
                         fixed%may_vanish <= 0, point(:3), halt, f)
          call advance(c, f, no_extra)
          if (is_redundant(c, runs(first:i - 1))) c%state = dropped
        end do
      end associate
    end do
  end subroutine maximise

  ! A rate that is fixed at 0 is taken far below rounding error, where every ratio has its limit.
  pure function wanted_point(c) result(point)
    type(newton_run_t), intent(in) :: c
    real(dp) :: point(4)

    point = [c%point%v, c%trial(4)]
    if (abs(c%parametrisation%fixed%mixed) > 0) return
    point(1) = max(point(1), 1.0e-30_dp * c%parametrisation%unit(3))
  end function wanted_point

  ! Where the log-likelihood is wanted next, and of which tables, counted from 0.
  pure subroutine pending(count, runs, points, tables, used) bind(c)
    integer(c_int), intent(in) :: count
    type(newton_run_t), intent(in) :: runs(count)
    real(dp), intent(out) :: points(4, count)
    integer(i8), intent(out) :: tables(count)
    integer(c_int), intent(out) :: used

    integer :: i

    used = 0
    do i = 1, count
      if (runs(i)%state /= running) cycle
      used = used + 1
      points(:, used) = wanted_point(runs(i))
      tables(used) = runs(i)%table - 1
    end do
  end subroutine pending

  ! Advance each run by its log-likelihood: a jet each, and then `extra` as `advance` takes it.
  pure subroutine supply(count, runs, used, values) bind(c)
    integer(c_int), intent(in) :: count, used
    type(newton_run_t), intent(inout) :: runs(count)
    real(dp), intent(in) :: values(15, used)

    integer :: i, j

    j = 0
    do i = 1, count
      if (runs(i)%state /= running) cycle
      j = j + 1
      call advance(runs(i), jet_t(values(1, j), values(2:4, j), values(5:10, j)), &
                   values(11:, j))
    end do
  end subroutine supply

  ! `release_faces` for each table. `released` counts the runs that then have work to do.
  pure subroutine release(count, runs, released) bind(c)
    integer(c_int), intent(in) :: count
    type(newton_run_t), intent(inout) :: runs(count)
    integer(c_int), intent(out) :: released

    integer :: first, last

    last = 0
    released = 0
    do while (last < count)
      first = last + 1
      last = last_of_table(runs, first)
      call release_faces(runs(first:last))
      released = released + sum(merge(1, 0, runs(first:last)%state == running))
    end do
  end subroutine release

  pure subroutine restart(count, runs) bind(c)
    integer(c_int), intent(in) :: count
    type(newton_run_t), intent(inout) :: runs(count)

    integer :: first, last

    last = 0
    do while (last < count)
      first = last + 1
      last = last_of_table(runs, first)
      call restart_distinct(runs(first:last))
    end do
  end subroutine restart

  pure subroutine choose(count, runs, tables, maxima, status) bind(c)
    integer(c_int), intent(in) :: count, tables
    type(newton_run_t), intent(in) :: runs(count)
    real(dp), intent(out) :: maxima(5, tables)
    integer(c_int), intent(out) :: status(tables)

    integer :: first, last, t

    last = 0
    do t = 1, tables
      first = last + 1
      if (first <= count) then
        if (runs(first)%table == t) last = last_of_table(runs, first)
      end if
      call choose_maximum(runs(first:last), maxima(:, t), status(t))
    end do
  end subroutine choose

  pure integer function last_of_table(runs, first) result(last)
    type(newton_run_t), intent(in) :: runs(:)
    integer, intent(in) :: first

    do last = first, size(runs) - 1
      if (runs(last + 1)%table /= runs(first)%table) return
    end do
  end function last_of_table

end module search_entries
