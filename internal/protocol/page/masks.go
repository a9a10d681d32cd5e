package page

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"

	"blindrank/internal/protocol/token"
)

// keyOf returns the cipher of one page of one run. Its key is derived for that page
// alone, with HMAC-SHA-256.
func keyOf(maskKey [32]byte, name token.Page, run token.Run) cipher.Block {
	mac := hmac.New(sha256.New, maskKey[:])
	mac.Write([]byte("blindrank/v1/page"))
	mac.Write(name.ID[:])
	mac.Write(run.ID[:])
	block, err := aes.NewCipher(mac.Sum(nil))
	if err != nil {
		panic(err) // a digest is a valid key size
	}
	return block
}

// Masks returns S2's page of a run's rows, the unread ones too, in buffer's memory if it
// fits. It is AES-256-CTR.
func Masks(buffer []byte, maskKey [32]byte, name token.Page, run token.Run) Page {
	p := Page{Rows: run.Rows + run.Unread, Page: name}
	p.Data = append(buffer[:0], make([]byte, p.Size())...)
	cipher.NewCTR(keyOf(maskKey, name, run), make([]byte, aes.BlockSize)).XORKeyStream(p.Data, p.Data)
	p.cutToPriorities(run)
	return p
}

// MasksAt returns some rows of a page of Masks, as a page. It is for the proxy, as its
// addresses depend on the rows.
func MasksAt(maskKey [32]byte, name token.Page, run token.Run, rows []int) Page {
	whole := Page{Rows: run.Rows + run.Unread, Page: name}
	var read func(at, size int) []byte
	if 32*len(rows) > whole.Rows { // a whole keystream is quicker than so many blocks
		whole = Masks(nil, maskKey, name, run)
		read = func(at, size int) []byte { return whole.Data[at:][:size] }
	} else {
		key, block := keyOf(maskKey, name, run), make([]byte, aes.BlockSize)
		read = func(at, size int) []byte { // no cell spans two blocks
			clear(block)
			binary.BigEndian.PutUint64(block[8:], uint64(at/aes.BlockSize))
			key.Encrypt(block, block)
			return block[at%aes.BlockSize:][:size]
		}
	}
	p, size := New(name, len(rows)), whole.cellSize()
	for i, row := range rows {
		copy(p.Data[i*size:], read(row*size, size))
		for flag := range Flag(p.flags()) {
			bit := read(whole.start(flag)+row/8, 1)[0] >> (row % 8) & 1
			p.Flags(flag)[i/8] |= bit << (i % 8)
		}
	}
	p.cutToPriorities(run)
	return p
}

// cutToPriorities makes masks the priorities themselves, where S1 stores no share of them.
func (p *Page) cutToPriorities(run token.Run) {
	if p.Page != token.Places || run.Placed {
		return
	}
	for i := range p.Rows {
		p.putWord(i, p.word(i)&(1<<token.PriorityBits-1))
	}
}
