// Package aestier has what the assembly kernels of packages ot and pir share: which of
// them a processor can run, and AES-128's key schedule. It is empty but on amd64.
package aestier
