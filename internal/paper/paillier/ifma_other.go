//go:build !amd64 || purego

package paillier

import "math/big"

func fastest(m *big.Int) powers { return newPortable(m) }
