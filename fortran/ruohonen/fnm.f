      SUBROUTINE FNM(FUN, Y, K, OMEAN, BETA, SD, INFO)
*
*     Evaluates the negative binomial's likelihood equation (6).
*
*     FUN     (out) The left side of (6); zero at the estimate.
*     Y(K)    (in)  The policies with 0, 1, ..., K-1 claims.
*     K       (in)  The number of classes, 1 or more.
*     OMEAN   (in)  The sample mean, positive.
*     BETA    (in)  The rate, positive.
*     SD      (in)  The number of policies, the sum of Y.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IRANGE: FUN is outside the range of doubles.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION FUN, Y(*), OMEAN, BETA, SD
      INTEGER IRANGE
      PARAMETER (IRANGE = 1)
      INTEGER N
      DOUBLE PRECISION ABOVE, SERIES, SHAPE
      LOGICAL FINITE, POSFIN
      EXTERNAL FINITE, POSFIN
*
      INFO = 0
      IF (K .LT. 1) THEN
         INFO = -3
      ELSE IF (.NOT. POSFIN(OMEAN)) THEN
         INFO = -4
      ELSE IF (.NOT. POSFIN(BETA)) THEN
         INFO = -5
      ELSE IF (.NOT. POSFIN(SD)) THEN
         INFO = -6
      END IF
      IF (INFO .NE. 0) RETURN
*
      SHAPE = BETA*OMEAN
      ABOVE = SD
      SERIES = 0D0
      DO 10 N = 0, K - 2
*        Departure 2: the policies with over N claims are carried along,
*        not summed anew. For whole numbers that is exact.
         ABOVE = ABOVE - Y(N+1)
*        Departure 15: N is added in one step, to keep a small SHAPE.
         SERIES = SERIES + ABOVE/(SHAPE + N)
   10 CONTINUE
      FUN = SD*DLOG(BETA/(1D0 + BETA)) + SERIES
      IF (.NOT. FINITE(FUN)) INFO = IRANGE
      RETURN
      END
