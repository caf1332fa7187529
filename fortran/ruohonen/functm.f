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
      INTEGER I, IPOW, J
      DOUBLE PRECISION A, ALKU, B, C, D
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
      A = BETA*(OMEAN - GAMMA)
      ALKU = SD*A*DLOG(BETA/(1D0 + BETA)) - SD*GAMMA
      ALKU = ALKU + SD*OMEAN*DLOG(GAMMA)
*     Departure 15: the classes are added to ALKU one by one, not to
*     zero. Only the last bit differs, but that decides MAXB's last
*     steps, and this order ends on the printed digits more often.
      D = ALKU
      DO 30 J = 2, K
*        Departure 11: an empty class adds nothing, and is skipped.
         IF (Y(J) .GT. 0D0) THEN
            B = 0D0
            C = 1D0
*           Departure 10: the series is scaled, as in PROB.
            IPOW = 0
            DO 10 I = 1, J - 1
               C = C/I
               CALL RESCAL(C, B, IPOW)
   10       CONTINUE
            B = B + C
            DO 20 I = 1, J - 1
               C = (A + I - 1D0)*(J - I)*C/(I*GAMMA*(1D0 + BETA))
               B = B + C
               CALL RESCAL(C, B, IPOW)
   20       CONTINUE
            D = D + Y(J)*(DLOG(B) + IPOW*DLOG(2D0))
         END IF
   30 CONTINUE
      FNCT = D
      IF (.NOT. FINITE(FNCT)) INFO = IRANGE
      RETURN
      END
