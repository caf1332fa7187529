      SUBROUTINE GRADAM(Y, K, OMEAN, ALFA, ETA, GAMMA, DFE, DFA, SD,
     $                  INFO)
*
*     Computes the derivatives (9b) and (9c) of the log-likelihood.
*
*     Y(K)    (in)  The policies with 0, 1, ..., K-1 claims.
*     K       (in)  The number of classes, 1 or more.
*     OMEAN   (in)  The sample mean, positive. It enters no formula.
*     ALFA    (in)  The shape, positive.
*     ETA     (in)  GAMMA*(1+BETA), so above GAMMA.
*     GAMMA   (in)  The Poisson mean, positive.
*     DFE     (out) The derivative with respect to ETA.
*     DFA     (out) The derivative with respect to ALFA.
*     SD      (in)  The number of policies, the sum of Y.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IRANGE: a term is outside the range of doubles;
*                   ISIZE:  a class beyond JMAX holds a policy.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION Y(*), OMEAN, ALFA, ETA, GAMMA, DFE, DFA, SD
      INTEGER IRANGE, ISIZE, JMAX
      PARAMETER (IRANGE = 1, ISIZE = 6, JMAX = 171)
      DOUBLE PRECISION DMIN
      PARAMETER (DMIN = 2D0**(-1022))
      INTEGER I, J, L, M
      DOUBLE PRECISION AA, ALKU, CC, DWA, DWE, SUM, SUMB, SUML, TULO, W
      LOGICAL FINITE, POSFIN
      EXTERNAL FINITE, POSFIN
*
      INFO = 0
      IF (K .LT. 1) THEN
         INFO = -2
      ELSE IF (.NOT. POSFIN(OMEAN)) THEN
         INFO = -3
      ELSE IF (.NOT. POSFIN(ALFA)) THEN
         INFO = -4
      ELSE IF (.NOT. POSFIN(GAMMA)) THEN
         INFO = -6
      ELSE IF (.NOT. POSFIN(ETA - GAMMA)) THEN
         INFO = -5
      ELSE IF (.NOT. POSFIN(SD)) THEN
         INFO = -9
      END IF
      IF (INFO .NE. 0) RETURN
*     Departure 8: every series starts from 1/(J-1)!, which underflows
*     beyond JMAX. That also bounds the cost, which is quartic.
      DO 10 J = JMAX + 1, K
         IF (Y(J) .GT. 0D0) THEN
            INFO = ISIZE
            RETURN
         END IF
   10 CONTINUE
*
      ALKU = SD*ALFA*(1D0/(ETA - GAMMA) - 1D0/ETA)
      SUM = 0D0
      SUMB = 0D0
*     Departure 12: one pass over the classes, so that W, DWE and DWA
*     need no arrays.
      DO 100 J = 2, K
*        Departure 11: an empty class adds nothing, and is skipped.
         IF (Y(J) .GT. 0D0) THEN
            CC = 1D0
            DO 20 I = 1, J - 1
               CC = CC/I
   20       CONTINUE
            AA = CC
            W = AA
            DO 30 I = 1, J - 1
               AA = AA*(ALFA + I - 1D0)*(J - I)/(I*ETA)
               W = W + AA
   30       CONTINUE
*
            AA = -ALFA/ETA**2
            DWA = 1D0/ETA
            DO 40 I = 1, J - 2
               AA = AA/I
               DWA = DWA/I
   40       CONTINUE
            IF (.NOT. FINITE(W) .OR. DMIN1(-AA, DWA) .LT. DMIN) THEN
               INFO = IRANGE
               RETURN
            END IF
            DWE = AA
            DO 50 I = 2, J - 1
               AA = AA*(ALFA + I - 1D0)*(J - I)/(ETA*(I - 1D0))
               DWE = DWE + AA
   50       CONTINUE
*
            DO 90 I = 2, J - 1
*              The product rule on ALFA*(ALFA+1)*...*(ALFA+I-1).
               SUML = 0D0
               DO 70 L = 1, I
                  TULO = 1D0
                  DO 60 M = 1, I
                     IF (M .NE. L) TULO = TULO*(ALFA + M - 1D0)
   60             CONTINUE
                  SUML = SUML + TULO
   70          CONTINUE
               SUML = SUML*CC
               DO 80 M = 1, I
                  SUML = SUML*(J - M)/(M*ETA)
   80          CONTINUE
               DWA = DWA + SUML
   90       CONTINUE
*
            SUM = SUM + Y(J)*DWE/W
            SUMB = SUMB + Y(J)*DWA/W
         END IF
  100 CONTINUE
      DFE = SUM + ALKU
      DFA = SUMB + SD*DLOG((ETA - GAMMA)/ETA)
      IF (.NOT. FINITE(DABS(DFE) + DABS(DFA))) INFO = IRANGE
      RETURN
      END
