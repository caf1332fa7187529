      SUBROUTINE DFPUPD(HINV, DIR, STEP, GRAD, GRADN)
*
*     Corrects MAXB's matrix after a step, by Davidon, Fletcher and
*     Powell's formula. The report has this inside MAXB; each product
*     and sum is taken in its order, which decides the last digits.
*
*     HINV(3)  (in,out) Elements 11, 12 and 22 of the symmetric matrix.
*     DIR(2)   (in)  The direction of the step, of length one.
*     STEP     (in)  Its length.
*     GRAD(2)  (in)  The gradient before the step.
*     GRADN(2) (in)  The gradient after it.
*
      IMPLICIT NONE
      DOUBLE PRECISION HINV(3), DIR(2), STEP, GRAD(2), GRADN(2)
      INTEGER I
      DOUBLE PRECISION ALONG, QUAD, FALL(2), HFALL(2), MOVED(3)
*
*     The fall of the gradient, its part along the step, the matrix
*     times the fall, and the matrix's quadratic form at the fall.
      FALL(1) = GRAD(1) - GRADN(1)
      FALL(2) = GRAD(2) - GRADN(2)
      ALONG = DIR(1)*FALL(1) + DIR(2)*FALL(2)
      HFALL(1) = HINV(1)*FALL(1) + HINV(2)*FALL(2)
      HFALL(2) = HINV(2)*FALL(1) + HINV(3)*FALL(2)
      QUAD = HINV(1)*FALL(1)**2 + 2D0*FALL(1)*FALL(2)*HINV(2)
     $       + HINV(3)*FALL(2)**2
*
*     Add the outer product of the step, and take off that of HFALL.
      MOVED(1) = STEP*DIR(1)**2
      MOVED(2) = STEP*DIR(2)*DIR(1)
      MOVED(3) = STEP*DIR(2)**2
      DO 10 I = 1, 3
         HINV(I) = HINV(I) + MOVED(I)/ALONG
   10 CONTINUE
      HINV(1) = HINV(1) - HFALL(1)**2/QUAD
      HINV(2) = HINV(2) - HFALL(1)*HFALL(2)/QUAD
      HINV(3) = HINV(3) - HFALL(2)**2/QUAD
      RETURN
      END
