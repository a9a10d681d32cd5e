// Package page defines how one column of one run is shared between the servers.
//
// A page of n rows is n little-endian 64-bit cells and then n NULL flags, the
// first in the lowest bit. S2's page is a keystream that it recomputes from the
// mask key. S1's page is stored, and is whatever makes the two pages' cells add
// up to the values modulo 2^64, and their flags XOR to the NULL flags.
package page

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"

	"blindrank/internal/token"
)

// Size returns the bytes in a page of that many rows.
func Size(rows int) int { return 8*rows + (rows+7)/8 }

// A Page is one server's shares of a column of a run.
type Page struct {
	Rows int
	Data []byte // Size(Rows) bytes
}

// Cell returns the share of row i's value.
func (p Page) Cell(i int) uint64 { return binary.LittleEndian.Uint64(p.Data[8*i:]) }

// Nulls returns the shares of the NULL flags.
func (p Page) Nulls() []byte { return p.Data[8*p.Rows:] }

// Masks returns S2's page, in buffer's memory if it fits. It is AES-256-CTR
// under a key derived for this page alone with HMAC-SHA-256.
func Masks(buffer []byte, maskKey [32]byte, column token.ID, run token.Run) Page {
	mac := hmac.New(sha256.New, maskKey[:])
	mac.Write([]byte("blindrank/v1/page"))
	mac.Write(column[:])
	mac.Write(run.ID[:])
	block, err := aes.NewCipher(mac.Sum(nil))
	if err != nil {
		panic(err) // a digest is a valid key size
	}
	data := append(buffer[:0], make([]byte, Size(run.Rows))...)
	cipher.NewCTR(block, make([]byte, aes.BlockSize)).XORKeyStream(data, data)
	return Page{Rows: run.Rows, Data: data}
}

// Hide turns row i of a page of masks into S1's share of value. Each row must
// be given to Hide once.
func (p Page) Hide(i int, value int64, null bool) {
	binary.LittleEndian.PutUint64(p.Data[8*i:], uint64(value)-p.Cell(i))
	if null {
		p.Nulls()[i/8] ^= 1 << (i % 8)
	}
}
