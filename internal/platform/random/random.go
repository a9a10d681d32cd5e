// Package random makes generators whose output is secret.
package random

import (
	cryptorand "crypto/rand"
	"math/rand/v2"
)

// New returns ChaCha8 under a fresh seed. It is not safe for concurrent use.
func New() *rand.Rand {
	var seed [32]byte
	cryptorand.Read(seed[:])
	return rand.New(rand.NewChaCha8(seed))
}
