package token

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/crypto/chacha20poly1305"

	"blindrank/internal/platform/codec"
)

// S2's token travels through S1, sealed with XChaCha20-Poly1305 under a key
// that the proxy shares with S2. S2 runs nothing else, and runs it once.
//
// The nonce is the time of sealing, in seconds, and 16 random bytes.
type nonce [chacha20poly1305.NonceSizeX]byte

const (
	sealLabel = "blindrank/v2/token"
	// lifetime bounds how far a token's time may be from S2's, and so what S2 must remember.
	lifetime = 10 * time.Minute
)

// Why a token is refused.
var (
	errNotFromProxy = errors.New("the token was not sealed by this deployment's proxy")
	ErrSpent        = errors.New("the token has been run already")
	ErrExpired      = fmt.Errorf("the token's time is over %v from cryptod's", lifetime)
)

func sealer(key [32]byte) cipher.AEAD {
	aead, err := chacha20poly1305.NewX(key[:])
	if err != nil {
		panic(err) // the key has the right size
	}
	return aead
}

// Seal returns m in a form that only S2 can open.
func Seal(key [32]byte, m codec.Message) []byte {
	var n nonce
	binary.BigEndian.PutUint64(n[:], uint64(time.Now().Unix()))
	rand.Read(n[8:])
	return sealer(key).Seal(n[:], n[:], codec.Append(nil, m), []byte(sealLabel))
}

// An Opener opens each sealed token once. It is safe for concurrent use.
type Opener struct {
	mutex sync.Mutex
	spent map[time.Time]map[nonce]struct{} // by the minute of sealing
}

// Open reverses Seal.
func (o *Opener) Open(key [32]byte, sealed []byte, m codec.Message) error {
	var n nonce
	if copy(n[:], sealed) < len(n) {
		return errNotFromProxy
	}
	plain, err := sealer(key).Open(nil, n[:], sealed[len(n):], []byte(sealLabel))
	if err != nil {
		return errNotFromProxy
	}
	if err := o.spend(n); err != nil {
		return err
	}
	return codec.Decode(plain, m)
}

func (o *Opener) spend(n nonce) error {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	sealed := time.Unix(int64(binary.BigEndian.Uint64(n[:])), 0)
	if time.Since(sealed).Abs() > lifetime {
		return ErrExpired
	}
	minute := sealed.Truncate(time.Minute)
	if o.spent[minute] == nil { // a new minute, so forget those whose tokens have all expired
		kept := map[time.Time]map[nonce]struct{}{minute: {}}
		for other, nonces := range o.spent {
			if time.Since(other) <= lifetime+time.Minute {
				kept[other] = nonces
			}
		}
		o.spent = kept
	}
	if _, spent := o.spent[minute][n]; spent {
		return ErrSpent
	}
	o.spent[minute][n] = struct{}{}
	return nil
}
