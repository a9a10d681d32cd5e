// Command gorm runs GORM against the database in the PG* variables.
package main

import (
	"errors"
	"fmt"
	"log"
	"time"

	"gorm.io/driver/postgres"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/logger"
)

type Author struct {
	ID    uint
	Name  string `gorm:"size:50;not null;uniqueIndex"`
	Fame  int
	Books []Book `gorm:"constraint:OnDelete:CASCADE"`
}

type Book struct {
	gorm.Model // with soft deletion
	AuthorID   uint
	Author     Author
	Title      string
	Price      float64
	Sold       int `gorm:"check:sold >= 0"`
}

func (b Book) String() string {
	return fmt.Sprintln(b.ID, b.Title, b.Price, b.Sold, b.Author.Name, b.UpdatedAt.UTC())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func report(what string, result *gorm.DB) {
	check(result.Error)
	fmt.Println(what, result.RowsAffected)
}

func list(query *gorm.DB) {
	var books []Book
	check(query.Find(&books).Error)
	fmt.Println(books)
}

func main() {
	db, err := gorm.Open(postgres.Open(""), &gorm.Config{
		TranslateError: true,
		NowFunc:        func() time.Time { return time.Date(2024, 1, 2, 3, 4, 5, 0, time.UTC) },
		Logger:         logger.New(log.Default(), logger.Config{LogLevel: logger.Error}),
	})
	check(err)
	check(db.AutoMigrate(&Author{}, &Book{}))
	write(db)
	check(db.AutoMigrate(&Author{}, &Book{})) // now it compares the catalog with the models
	check(db.Transaction(rank))
}

func write(db *gorm.DB) {
	authors := []Author{{Name: "Ada", Fame: 30}, {Name: "O'Neil", Fame: 10}, {Name: "Zoë", Fame: 50}, {Name: "Dee", Fame: 20}}
	for i := 1; i <= 80; i++ {
		a := &authors[i%4]
		a.Books = append(a.Books, Book{Title: fmt.Sprint("Book ", i), Price: float64(500+i*173%1000) / 100, Sold: i * 37 % 101})
	}
	report("created", db.Create(&authors))
	report("updated", db.Model(&Book{}).Where("sold < ?", 10).Update("sold", gorm.Expr("sold + ?", 100)))
	report("hidden", db.Where("sold > ?", 105).Delete(&Book{}))
	report("deleted", db.Delete(&authors[3]))
	onName := clause.OnConflict{Columns: []clause.Column{{Name: "name"}}, DoUpdates: clause.AssignmentColumns([]string{"fame"})}
	report("upserted", db.Clauses(onName).Create(&Author{Name: "Ada", Fame: 35}))

	check(db.Transaction(func(tx *gorm.DB) error {
		var book Book
		check(tx.Clauses(clause.Locking{Strength: "UPDATE"}).First(&book, 1).Error)
		book.Sold = 500
		err := tx.Transaction(func(tx *gorm.DB) error { return tx.Create(&Author{Name: "Ada"}).Error })
		fmt.Println("duplicate", errors.Is(err, gorm.ErrDuplicatedKey))
		return tx.Save(&book).Error
	}))
	list(db.Preload("Author").Order("id"))
}

func rank(tx *gorm.DB) error {
	check(tx.Exec("SET LOCAL blindrank.fallback = off").Error)
	list(tx.Where("price < ?", 14).Order("sold DESC, id").Limit(5).Offset(1))
	list(tx.Joins("Author").Order("books.sold + 2 * books.price DESC, books.id").Limit(5))
	list(tx.InnerJoins("Author").Order(`books.sold + "Author".fame DESC, books.id`).Limit(5))
	var fallback string
	err := tx.Raw("SHOW blindrank.fallback").Scan(&fallback).Error
	fmt.Println("fallback", fallback)
	return err
}
