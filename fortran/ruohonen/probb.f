      SUBROUTINE PROBB(P, ALFA, BETA, K, INFO)
*
*     Computes the negative binomial probabilities (4).
*
*     P(K)    (out) The probabilities of 0, 1, ..., K-1 claims.
*     ALFA    (in)  The shape, positive.
*     BETA    (in)  The rate, positive.
*     K       (in)  The number of classes, 1 or more.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IRANGE: P(1), a factor of all the rest, underflows;
*                   ILOST:  ALFA is outside the limits ALOW and AHIGH.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION P(*), ALFA, BETA
      INTEGER IRANGE, ILOST
      PARAMETER (IRANGE = 1, ILOST = 7)
      DOUBLE PRECISION ALOW, AHIGH, DMIN
      PARAMETER (ALOW = 1D-9, AHIGH = 1D9, DMIN = 2D0**(-1022))
      INTEGER N
      DOUBLE PRECISION BPLUS1, RISE
      LOGICAL POSFIN
      EXTERNAL POSFIN
*
      INFO = 0
      IF (.NOT. POSFIN(ALFA)) THEN
         INFO = -2
      ELSE IF (.NOT. POSFIN(BETA)) THEN
         INFO = -3
      ELSE IF (K .LT. 1) THEN
         INFO = -4
      ELSE IF (ALFA .LT. ALOW .OR. ALFA .GT. AHIGH) THEN
*        Departure 6: beyond these, RISE or the power keeps fewer than
*        six digits.
         INFO = ILOST
      END IF
      IF (INFO .NE. 0) RETURN
*
      BPLUS1 = 1D0 + BETA
      P(1) = (BETA/BPLUS1)**ALFA
      IF (P(1) .LT. DMIN) THEN
         INFO = IRANGE
         RETURN
      END IF
      DO 10 N = 1, K - 1
*        This is ALFA+N-1, rounded as in the report.
         RISE = (ALFA + (N + 1)) - 2D0
         P(N+1) = RISE*P(N)/(N*BPLUS1)
   10 CONTINUE
      RETURN
      END
