"""Many runs or solves of one scenario: a package for each large study, and a module for a small one."""
