/* Fits Ruohonen's convolution to Thyrion's table, and prints the estimates with ten digits.
   A Fortran routine has its name in lower case with an underscore, and takes only pointers. */
#include <stdio.h>

void statm_(const int *k, const double *x, const double *y, double *omean, double *var,
            double *skew, double *pnol, double *sd, int *info);
void maxb_(double *alfa, double *beta, double *gamma, const double *omean, const double *var,
           const double *pnol, const double *y, const int *k, const double *sd, int *info);

int main(void) {
  const double x[] = {0, 1, 2, 3, 4, 5, 6, 7};
  const double y[] = {7840, 1317, 239, 42, 14, 4, 4, 1};
  const int k = sizeof y / sizeof y[0];
  double alfa, beta, gamma, omean, var, skew, pnol, sd;
  int info;

  statm_(&k, x, y, &omean, &var, &skew, &pnol, &sd, &info);
  if (info == 0) maxb_(&alfa, &beta, &gamma, &omean, &var, &pnol, y, &k, &sd, &info);
  if (info != 0) {
    fprintf(stderr, "There is no answer: INFO is %d\n", info);
    return 1;
  }
  printf("%.10g %.10g %.10g\n", alfa, beta, gamma);
  return 0;
}
