      SUBROUTINE DERM(DER, Y, K, OMEAN, BETA, SD, INFO)
*
*     Differentiates the left side of (6) with respect to BETA.
*
*     DER     (out) The derivative.
*     Y(K)    (in)  The policies with 0, 1, ..., K-1 claims.
*     K       (in)  The number of classes, 1 or more.
*     OMEAN   (in)  The sample mean, positive.
*     BETA    (in)  The rate, positive.
*     SD      (in)  The number of policies, the sum of Y.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IRANGE: DER is outside the range of doubles.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION DER, Y(*), OMEAN, BETA, SD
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
*        Departure 2: the policies with over N claims are carried along.
         ABOVE = ABOVE - Y(N+1)
*        Departure 15: N is added in one step, as in FNM.
         SERIES = SERIES + ABOVE*OMEAN/(SHAPE + N)**2
   10 CONTINUE
      DER = (SD/BETA - SD/(1D0 + BETA)) - SERIES
      IF (.NOT. FINITE(DER)) INFO = IRANGE
      RETURN
      END
