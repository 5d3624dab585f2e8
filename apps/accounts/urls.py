"""Plain pages for people who are not staff."""

from django.urls import URLPattern

urlpatterns: list[URLPattern] = []
