      SUBROUTINE FUNCTM(Y, BETA, GAMMA, K, OMEAN, FNCT, SD, INFO)
*
*     Computes the convolution's log-likelihood (7) at the shape
*     BETA*(OMEAN-GAMMA), which solves (9a).
*
*     Y(K)    (in)  The policies with 0, 1, ..., K-1 claims.
*     BETA    (in)  The rate, positive.
*     GAMMA   (in)  The Poisson mean, positive and at most OMEAN.
*     K       (in)  The number of classes, 1 or more.
*     OMEAN   (in)  The sample mean, positive.
*     FNCT    (out) The log-likelihood.
*     SD      (in)  The number of policies, the sum of Y.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IRANGE: a term is outside the range of doubles;
*                   ISIZE:  K is above KMAX;
*                   ILOST:  the shape is above AHIGH.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION Y(*), BETA, GAMMA, OMEAN, FNCT, SD
      INTEGER IRANGE, ISIZE, ILOST, KMAX
      PARAMETER (IRANGE = 1, ISIZE = 6, ILOST = 7, KMAX = 10000)
      DOUBLE PRECISION AHIGH
      PARAMETER (AHIGH = 1D9)
      INTEGER I, IPOW, N
      DOUBLE PRECISION BPLUS1, RISE, SHAPE, SUMLNW, TERM, W, ZEROS
      LOGICAL FINITE, POSFIN
      EXTERNAL FINITE, POSFIN, RESCAL
*
      INFO = 0
      IF (.NOT. POSFIN(BETA)) THEN
         INFO = -2
      ELSE IF (K .LT. 1) THEN
         INFO = -4
      ELSE IF (.NOT. POSFIN(OMEAN)) THEN
         INFO = -5
      ELSE IF (.NOT. POSFIN(GAMMA) .OR. GAMMA .GT. OMEAN) THEN
         INFO = -3
      ELSE IF (.NOT. POSFIN(SD)) THEN
         INFO = -7
      ELSE IF (K .GT. KMAX) THEN
*        Departure 8: the cost is quadratic in K.
         INFO = ISIZE
      ELSE IF (BETA*(OMEAN - GAMMA) .GT. AHIGH) THEN
*        Departure 6: the shape multiplies the logarithm's rounding.
         INFO = ILOST
      END IF
      IF (INFO .NE. 0) RETURN
*
      SHAPE = BETA*(OMEAN - GAMMA)
      BPLUS1 = 1D0 + BETA
      SUMLNW = 0D0
      DO 30 N = 1, K - 1
*        Departure 11: an empty class adds nothing, and is skipped.
         IF (Y(N+1) .GT. 0D0) THEN
*           W is the report's w(N), a series that starts from 1/N!.
*           Departure 10: it is scaled, as in PROB.
            IPOW = 0
            W = 0D0
            TERM = 1D0
            DO 10 I = 1, N
               TERM = TERM/I
               CALL RESCAL(TERM, W, IPOW)
   10       CONTINUE
            W = TERM
            DO 20 I = 1, N
               RISE = (SHAPE + I) - 1D0
               TERM = RISE*(N - I + 1)*TERM/(I*GAMMA*BPLUS1)
               W = W + TERM
               CALL RESCAL(TERM, W, IPOW)
   20       CONTINUE
            SUMLNW = SUMLNW + Y(N+1)*(DLOG(W) + IPOW*DLOG(2D0))
         END IF
   30 CONTINUE
*
*     The last bit decides MAXB's last steps: keep the report's order.
      ZEROS = SD*SHAPE*DLOG(BETA/BPLUS1) - SD*GAMMA
      FNCT = SUMLNW + (ZEROS + SD*OMEAN*DLOG(GAMMA))
      IF (.NOT. FINITE(FNCT)) INFO = IRANGE
      RETURN
      END
